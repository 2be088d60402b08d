"""The components of a window, which are denoised once for all its channels."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce
from operator import iadd

import numpy as np

from ..base.arrays import Array
from ..base.lru import LruCache
from ..base.memory import usable_memory
from ..noise.model import NoiseModel
from ..options.fitted import Parameters
from ..pipeline.pipeline import Block, Denoised, Pipeline, Request
from ..pipeline.stages import GiveBack

# By the plan's token and the window; once denoised, by their number too.
_MIXED = LruCache[tuple[object, ...], Array](usable_memory() // 32, lambda mixed: mixed.nbytes)
_DENOISED = LruCache[tuple[object, ...], Denoised](
    min(usable_memory() // 8, 2**30),
    lambda each: each.image.nbytes + (0 if each.field is None else each.field.nbytes),
)


def forget_components(token: str) -> None:
    """Drop those of a plan."""
    for cache in (_MIXED, _DENOISED):
        cache.forget(lambda key: key[0] == token)


def denoised_components(
    key: tuple[object, ...],
    channels: Sequence[Parameters],
    pipelines: Sequence[Pipeline],
    block_of: Callable[[int], Block],
    request: Request,
) -> tuple[Denoised, ...]:
    """Denoise each component with the model of the channel that has the largest part in it."""
    into = {k: each.loadings.into for k, each in enumerate(channels) if each.loadings}
    count = len(into[min(into)])

    def mixed() -> Array:
        def part_of(channel: int) -> Array:
            request.checkpoint()
            values = pipelines[channel].preprocess(block_of(channel)).values
            return np.multiply.outer(np.array(into[channel], np.float32), values)

        return reduce(iadd, map(part_of, into))

    def denoised(number: int) -> Denoised:
        leading = pipelines[max(into, key=lambda k: abs(into[k][number]))]
        noise = replace(leading.noise or NoiseModel(0, 1), gain=0, offset=1, drift=(), least=0)
        values = _MIXED.get(key, mixed, request.checkpoint)[number]
        # The first is far clearer than any channel, so it shows texture that none of them does.
        last = tuple(s for s in leading.stages if isinstance(s, GiveBack) and not number)
        return replace(leading, stages=last).run(Block(values, noise, request))

    solved, left = {}, {(*key, request.with_field, k): k for k in range(count)}
    while left:  # rather than wait for another thread, take one that it has not begun
        own = min(left, key=_DENOISED.under_way.__contains__)
        number = left.pop(own)
        solved[number] = _DENOISED.get(own, partial(denoised, number), request.checkpoint)
    _MIXED.forget(key.__eq__)
    return tuple(solved[k] for k in range(count))
