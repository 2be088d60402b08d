"""A channel's pipeline: a list of stages around a model, each with its halo."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import zip_longest
from typing import Any, NamedTuple, Protocol

import numpy as np

from ..base.arrays import Array, working_dtype
from ..base.layout import Layout
from ..base.lazy_array import Read
from ..base.windows import Window
from ..noise.model import NoiseModel
from ..solver.methods import DEFAULT_TOL
from ..solver.progress import Progress
from ..verdict.sums import PlaneSums

Halo = tuple[int, ...]  # in pixels, along the last axes; 0 along any others


def _go_on() -> None:
    """Never cancel. Unlike a lambda, this pickles."""


class Request(NamedTuple):
    """What a caller wants of a solve beyond the image."""

    with_field: bool = False
    with_every_gap: bool = False  # measure the duality gap at each step, for a plot
    checkpoint: Callable[[], None] = _go_on  # called often; cancels by raising
    tol: float = DEFAULT_TOL  # of the relative duality gap


class TilePosition(NamedTuple):
    """Where a block of frames lies, and which part of it is wanted. Time is the first axis."""

    core: Window  # within the block; the result covers only this
    origin: tuple[int, ...]  # of the block, in the whole movie
    overlap: Halo  # that was added around the core
    sectors: Sequence[Any] = ()  # each `PlacedSector` that reaches the core, in a long movie


@dataclass(frozen=True)
class Block:
    """A plane, a volume or some frames of either, on its way to the model."""

    values: Array  # float32 or float64
    noise: NoiseModel | None  # None: the weights apply to the values as they are
    request: Request = field(default_factory=Request)
    position: TilePosition | None = None  # set while the block has a time axis
    centre: float | None = (
        None  # the intensity that becomes 0 at unit noise; by default a typical one
    )
    gaps: Array | None = None  # marks pixels without data, whose values were filled in
    variance_ratio: Array | None = None  # the noise variance of an average, over that of a frame
    intensities: Array | None = None  # the values before they were scaled to unit noise
    slope: Array | None = None  # the intensity that a step of 1 in the values then stands for
    components: Sequence["Denoised"] = ()  # that it shares with other channels

    @classmethod
    def of(cls, pixels: Array, noise: NoiseModel | None, request: Request) -> "Block":
        """Take pixels of any type."""
        return cls(np.asarray(pixels, working_dtype(pixels.dtype), order="C"), noise, request)

    def core(self, array: Array) -> Array:
        """View the part of an array like `values` that the result covers."""
        return array if self.position is None else array[self.position.core]


class Denoised(NamedTuple):
    """A denoised block, with the record of its solve."""

    image: Array
    field: Array | None  # in intensity per pixel
    history: tuple[Progress, ...]
    converged: bool
    sums: PlaneSums = ()

    @classmethod
    def worst_of(cls, results: Sequence["Denoised"], image: Array) -> "Denoised":
        """Give an image that was made of several results the record of the worst."""
        worst = max(results, key=lambda each: each.relative_gap)
        return cls(image, None, worst.history, all(each.converged for each in results))

    @property
    def relative_gap(self) -> float:
        """The final duality gap as a share of the energy."""
        last = self.history[-1]
        return last.gap / last.energy if last.iteration and last.energy else 0.0

    def within(self, part: Window) -> "Denoised":
        """View a part of the image and its field."""
        field = None if self.field is None else self.field[:, *part]
        return self._replace(image=self.image[part], field=field)


Undo = Callable[[Denoised], Denoised]


def unchanged(result: Denoised) -> Denoised:
    """Undo nothing."""
    return result


@dataclass(frozen=True)
class Stage:
    """A step on the way to the model. Most need only `forward`."""

    def widened(self, layout: Layout, window: Window) -> list[Window]:
        """List all that the stage must see for a window, such as whole lines or all channels."""
        return [window]

    def read(self, pixels_in: Read, layout: Layout, window: Window) -> Array:
        """Return the input in a window. All that it is `widened` to can be read for that."""
        return pixels_in(window)

    @property
    def halo(self) -> Halo:
        """How much further from a cut in the image the result differs, through this stage."""
        return ()

    def forward(self, block: Block) -> tuple[Block, Undo]:
        """Return the block for the next stage, and what to do with its result on the way back."""
        return block, unchanged

    def apply(self, block: Block, rest: "Pipeline") -> Denoised:
        """Denoise a block. A stage that splits it overrides this, and runs `rest` on each piece."""
        block, undo = self.forward(block)
        return undo(rest.run(block))


class Model(Protocol):
    """An energy with its weights."""

    @property
    def halo(self) -> Halo:
        """How far from a cut in the image the minimiser differs."""

    def solve(self, block: Block) -> Denoised:
        """Minimise the energy."""


@dataclass(frozen=True)
class Pipeline:
    """All that is done to one channel. It holds no pixels."""

    noise: NoiseModel | None  # of the whole stack; each block gets that of its own planes
    stages: tuple[Stage, ...]
    model: Model

    @property
    def halo(self) -> Halo:
        """The sum of the halos."""
        halos = [*(stage.halo for stage in self.stages), self.model.halo]
        from_last_axis = zip_longest(*map(reversed, halos), fillvalue=0)
        return tuple(map(sum, from_last_axis))[::-1]

    def widened(self, layout: Layout, window: Window) -> list[Window]:
        """List all that the stages read for a window."""
        windows = [window]
        for stage in reversed(self.stages):
            windows = [wider for each in windows for wider in stage.widened(layout, each)]
        return windows

    def reader(self, pixels_in: Read, layout: Layout) -> Read:
        """Return the way to read the input through the stages."""
        for stage in self.stages:
            pixels_in = partial(stage.read, pixels_in, layout)
        return pixels_in

    def run(self, block: Block) -> Denoised:
        """Take a block through the stages, the model, and back through the stages."""
        if not self.stages:
            return self.model.solve(block)
        return self.stages[0].apply(block, replace(self, stages=self.stages[1:]))

    def preprocess(self, block: Block) -> Block:
        """Return a plane or volume as the model would get it."""
        for stage in self.stages:
            block, _ = stage.forward(block)
        return block
