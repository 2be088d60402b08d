"""What survives denoising: an artificial-star test, with spots added to the user's own image."""

from collections.abc import Callable
from dataclasses import replace
from itertools import cycle, product
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np

from ..base.arrays import Array, working_dtype
from ..base.lazy_array import LazyArray
from ..base.source import ArraySource, ImageLike, read, unmasked_source
from ..base.windows import Window, intersection, relative, window_shape
from ..fit.windows import sample_channel
from ..kernels.smooth import noise_gain, smooth
from ..noise.model import NoiseModel, in_plane
from ..noise.planes import noise_in
from ..options.settings import Settings
from ..pipeline.pipeline import Request
from ..stack.planning import StackFit, fit_stack

HEIGHTS = (1.0, 2.0, 3.0, 4.0, 6.0, 8.0, 12.0)  # in standard deviations of the noise there
_WIDTH, _DEPTH, _APART, _BOX = 1.5, 1.0, 32, 4  # pixels; light is summed within `_BOX` of a spot
_SPOTS, _SPOTS_IF_COUPLED, _MOST_ROUNDS = 380, 120, 24  # a coupled round costs far more
_ENOUGH = 0.9


class Recovery(NamedTuple):
    """What one channel's pipeline keeps of test spots that are 1.5 pixels wide (σ).

    Attributes
    ----------
    heights : tuple of float
        In standard deviations of the noise at each spot. Empty if there is no noise or no room.
    light, peak : tuple of float
        For each height, the share kept of the sum in 9×9 pixels, and of the middle pixel.
    sigma : float
        The typical standard deviation of the noise at the spots, in intensity units.
    """

    heights: tuple[float, ...] = ()
    light: tuple[float, ...] = ()
    peak: tuple[float, ...] = ()
    sigma: float = 0.0

    @property
    def faintest(self) -> float | None:
        """The height from which all spots keep 90% of their light; None if the highest do not."""
        enough = (h for k, h in enumerate(self.heights) if min(self.light[k:]) >= _ENOUGH)
        return next(enough, None)

    def __str__(self) -> str:
        if not self.heights:
            return "No test spots were tried: the image has no noise, or no room for them."
        if (height := self.faintest) is None:
            return (
                f"No spot can be measured well: even at {self.heights[-1]:g} times the noise, test "
                f"spots keep only {self.light[-1]:.0%} of their light."
            )
        return (
            f"You can measure the light of a spot that stands about {height * self.sigma:.3g} or "
            f"more above its surroundings, which is {height:g} times the noise. It keeps 90% of "
            f"its light or more, and {self.peak[self.heights.index(height)]:.0%} of its peak."
            + " Fainter spots come out too dim."
            * (height > self.heights[0])
        )


def _with_photon_noise(light: Array, noise: NoiseModel, rng: np.random.Generator) -> Array:
    if not noise.gain:
        return light
    deviation = rng.poisson(np.minimum(light / noise.gain, 1e15)) - light / noise.gain
    # A Gaussian blur of this width gives white noise this correlation.
    widths = [(-4 * np.log(c)) ** -0.5 if c else 1e-3 for c in noise.correlation]
    kept = noise_gain(widths[0]) * noise_gain(widths[1])
    return light + noise.gain * smooth(deviation, widths) / np.sqrt(kept)


class _Spot(NamedTuple):
    place: tuple[int, int]
    height: float
    sigma: float

    @property
    def box(self) -> Window:
        return tuple(slice(k - _BOX, k + _BOX + 1) for k in self.place)


def _place_spots(
    plane: Array, noise: NoiseModel, first: int, rng: np.random.Generator
) -> list[_Spot]:
    """Lay a grid at random over a plane, clear of its gaps. The heights take turns."""
    rooms = [n - 4 * _BOX for n in plane.shape]
    if min(rooms) <= 0:
        return []
    rows, columns = (range(rng.integers(min(n, _APART)), n, _APART) for n in rooms)
    spots: list[_Spot] = []
    for row, column in product(rows, columns):
        height = HEIGHTS[(first + len(spots)) % len(HEIGHTS)]
        spot = _Spot((row + 2 * _BOX, column + 2 * _BOX), height, 0.0)
        around = plane[spot.box]
        if np.isfinite(around).all() and (np.ptp(around) or not noise.skip_flat):
            spots.append(spot._replace(sigma=max(noise.sigma(around.mean()), noise.gain / 2)))
    return spots


def _draw(spots: list[_Spot], shape: tuple[int, ...], middle: tuple[int, ...], axes: str) -> Array:
    """Draw spots in the middle frame of a block; in a volume, around its middle slice."""
    light = np.zeros(shape[-2:])
    for spot in spots:
        profiles = (_bell(n, k, _WIDTH) for n, k in zip(shape[-2:], spot.place, strict=True))
        light += spot.height * spot.sigma * np.outer(*profiles)
    for letter, length, k in reversed(list(zip(axes, shape, middle, strict=False))):
        along = _bell(length, k, _DEPTH) if letter == "Z" else np.arange(length) == k
        light = np.multiply.outer(along, light)
    return light


def _bell(length: int, middle: int, width: float) -> Array:
    return np.exp(-0.5 * ((np.arange(length) - middle) / width) ** 2)


def _plus(source: ArraySource, window: Window, added: Array) -> ArraySource:
    """Return a source with something added to one window."""

    def read_sum(wanted: Window) -> Array:
        pixels = read(source, wanted).astype(working_dtype(source.dtype))
        if min(window_shape(shared := intersection(window, wanted))) > 0:
            pixels[relative(shared, wanted)] += added[relative(shared, window)]
        return pixels

    return LazyArray.of(read_sum, source.shape, working_dtype(source.dtype))


def measure_channel(
    fit: StackFit, source: ArraySource, channel: int, checkpoint: Callable[[], None] = lambda: None
) -> Recovery:
    """Denoise sampled windows with and without spots, and compare. A spot lasts one frame."""
    plan = replace(fit.plan.written_as(np.float64), token=uuid4().hex)
    layout, request, rng = plan.layout, Request(checkpoint=checkpoint), np.random.default_rng(0)
    model = fit.diagnostics(channel).measured_noise  # a noise that was set may be wrong
    samples = [] if model.is_noiseless else sample_channel(source, layout, channel)
    wanted = _SPOTS if len(layout.couple) == 2 else _SPOTS_IF_COUPLED
    found = list[tuple[float, ...]]()
    without: dict[int, Array] = {}
    for _, number in zip(range(_MOST_ROUNDS), cycle(range(len(samples))), strict=False):
        window, pixels = samples[number]
        middle = tuple(n // 2 for n in pixels.shape[:-2])
        core = list(window)
        for axis, k in zip(layout.coupled, middle, strict=False):
            core[axis] = slice(window[axis].start + k, window[axis].start + k + 1)
        noise = in_plane(noise_in(model, layout, window), middle)
        spots = _place_spots(pixels[middle], noise, len(found), rng)
        if not spots:
            continue
        light = _draw(spots, pixels.shape, middle, layout.couple)
        added = _with_photon_noise(light, noise, rng)
        if number not in without:
            without[number] = layout.to_solver(plan.solve(source, tuple(core), request).image)
        again = replace(plan, token=uuid4().hex)  # its sectors must hold the spots too
        result = again.solve(_plus(source, window, layout.from_solver(added)), tuple(core), request)
        again.release()
        with np.errstate(invalid="ignore"):  # at infinite pixels, which no spot is near
            kept = (layout.to_solver(result.image) - without[number]).reshape(pixels.shape[-2:])
        for spot in spots:
            of_each = (
                each[part].sum()
                for part in (spot.box, spot.place)
                for each in (kept, added[middle])
            )
            found.append((spot.height, spot.sigma, *of_each))
        if len(found) >= wanted:
            break
    plan.release()
    table = np.reshape(found, (-1, 6))
    heights = tuple(h for h in HEIGHTS if h in table[:, 0])
    sums = [table[table[:, 0] == h, 2:].sum(axis=0).tolist() for h in heights]
    shares = (tuple(each[k] / each[k + 1] if each[k + 1] else 0.0 for each in sums) for k in (0, 2))
    return Recovery(
        heights, next(shares), next(shares), float(np.median(table[:, 1])) if found else 0.0
    )


def measure_recovery(image: ImageLike, **options: Any) -> Recovery | tuple[Recovery, ...]:
    """Find out how faint a spot survives denoising, in this image and with these options.

    Gaussian spots of several heights are added, with their photon noise, to a sample of the image.
    It is denoised with and without them. Across time, a spot lasts one frame.

    Parameters
    ----------
    image : array_like
        As for `denoise`.
    **options
        Those of `denoise`, but for `return_field`.

    Returns
    -------
    Recovery or tuple of Recovery
        A tuple if there are several channels. Each has the ``heights`` that were tried, the shares
        kept of their ``light`` and ``peak``, and the ``faintest`` that keeps 90% of its light.
        Printed, it is one sentence.
    """
    fit = fit_stack(source := unmasked_source(image), Settings(**options))
    found = tuple(measure_channel(fit, source, k) for k in range(len(fit.channels)))
    return found[0] if len(found) == 1 else found
