"""Average a frame with the neighbours that agree with it, on the frame's own grid."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from ..base.arrays import Array
from ..kernels.smooth import smooth
from ..noise.model import NoiseModel, normalised
from ..noise.stabilise import stabilise
from .agreement import AgreementTest
from .brightness import matched
from .cells import Cells
from .flow import FlowPyramid, dot, slopes_of
from .traces import Activity, preserve_transients
from .warp import nearest_pixels

RADIUS = 3  # frames on each side; more gained under 0.1 dB
_FADE = 0.15  # of the weight, with each frame further: its alignment is less exact
_OWN_LIGHT = 28.0  # pixels; without `keep_light`, only so wide a brightness is the frame's own
_LIVELY = 3.0  # pixels; holds one cell where they touch
_PATTERN_WINDOW = 24.0  # pixels; wide enough to measure a variance within a few percent
_SURELY_FRESH = 0.75  # of the expected variance; the noise model is no more exact than this
_SLOPE_WIDTH = 1.0  # pixels
_DARKEST = 0.05  # photons a pixel


class Scene(NamedTuple):
    """What the frames of one tile share."""

    noise: NoiseModel
    spacing: tuple[float, ...]  # within a frame; the finest step in a plane is 1
    origin: tuple[int, int]  # of the tile's planes, in the whole plane
    centre: float  # a typical intensity
    region: tuple[slice, ...]  # of a frame, that is averaged; the rest is there for the flow


class Frame:
    """A finite plane or volume, and which of its pixels hold no data."""

    def __init__(self, image: Array, gaps: Array | None, scene: Scene) -> None:
        self.image, self.gaps, self.scene = image, gaps, scene
        self.is_blank = bool(image.min() == image.max() or (gaps is not None and gaps.all()))

    @cached_property
    def pyramid(self) -> FlowPyramid:
        """What the flow is measured on."""
        noise, spacing, origin, *_ = self.scene
        return FlowPyramid(
            stabilise(self.image, noise, self.scene.centre).values, origin, spacing[0]
        )


class Average(NamedTuple):
    """A frame with less noise."""

    image: Array
    variance_ratio: Array  # its noise variance over that of the frame, from 0 to 1


class _Aligned(NamedTuple):
    """A neighbour on a frame's grid."""

    image: Array
    valid: Array  # 1 where both hold data
    moves: Array | None  # the flow, of which `image` has had the whole pixels


def _aligned(frame: Frame, side: Sequence[Frame], follow: bool) -> Iterator[_Aligned]:
    flow, moves, region = None, None, frame.scene.region
    pick: Callable[[Array], Array]
    for neighbour in (each for each in side if not each.is_blank):
        if follow:
            flow = frame.pyramid.flow_to(neighbour.pyramid, flow)
            moves = frame.pyramid.in_pixels(flow)[:, *region]
            index, valid = nearest_pixels(moves, region, frame.image.shape)
            pick = partial(np.take, indices=index)
        else:
            pick, valid = itemgetter(region), np.ones(frame.image[region].shape, bool)
        if neighbour.gaps is not None:
            valid &= ~pick(neighbour.gaps)
        if frame.gaps is not None:
            valid &= ~frame.gaps[region]
        yield _Aligned(pick(neighbour.image), valid.astype(np.float32), moves)


def _temporal_noise_share(score: Array, weights: Array, cells: Cells) -> Array:
    """Return the share of the noise that changes from frame to frame; a pattern does not."""
    seen = cells.ratio(np.minimum(score, 3) ** 2, np.minimum(weights, 1) ** 2, _PATTERN_WINDOW)
    return np.minimum(seen / _SURELY_FRESH, 1)


def average(
    frame: Frame,
    sides: Sequence[Sequence[Frame]],
    checkpoint: Callable[[], None],
    *,
    follow: bool,
    keep_light: float,
) -> Average:
    """Average with the frames before and after, each side listed from the nearest outward."""
    model, spacing, (top, left), centre, region = frame.scene
    unit, noise = normalised(model, centre)

    def scaled(image: Array) -> Array:
        return ((image - centre) / unit).astype(np.float32, copy=False)

    own = scaled(frame.image[region])
    test, activity = AgreementTest(own, noise, spacing), Activity(own.shape, noise, spacing)
    cells = Cells(own.shape, (top + region[-2].start, left + region[-1].start))
    level = cells.sums(own) / cells.sums(np.ones_like(own))
    variance = np.maximum(noise.gain * level + noise.offset, 0) + _DARKEST * noise.gain**2
    slopes = slopes_of(smooth(own, (_SLOPE_WIDTH, _SLOPE_WIDTH)))
    change, weights, squares = np.zeros((3, *own.shape), np.float32)
    # Align each neighbour, match its brightness, and weight it by how well it agrees.
    for side in sides:
        for k, (image, valid, moves) in enumerate(_aligned(frame, side, follow)):
            checkpoint()
            image = scaled(image)
            if moves is not None and keep_light:
                # The rest of the way along the slope: interpolation would blur the noise.
                image += dot(moves - np.rint(moves), slopes)
            difference = (matched(image, own, valid, variance, cells) - own) * valid
            activity.add(difference)
            weight = test.trust(test.scores(difference, 1.0)) * valid * (1 - _FADE * k)
            change += weight * difference
            weights += weight
            squares += weight * weight
    # The neighbours' mean is less noisy, so a second test finds weaker changes.
    enough = np.maximum(weights, 1)
    scores = test.scores(change / enough, np.clip(squares / enough**2, 0.5 / RADIUS, 1))
    trust = test.trust(scores)
    total = 1 + trust * weights
    change *= trust / total
    # Give the frame back its own local intensity.
    borrowed = 1 - 1 / total  # the neighbours' share of the average
    if keep_light:
        lively = activity.liveliness(mean := own + change, cells)
        change = preserve_transients(
            change, borrowed, mean, lively, noise, spacing[0], keep_light, _LIVELY
        )
    else:
        change -= borrowed * cells.ratio(change, borrowed, _OWN_LIGHT)
    removed = 1 - (1 + trust * trust * squares) / total**2
    image = frame.image[region] + change * frame.image.dtype.type(unit)
    return Average(image, 1 - _temporal_noise_share(scores[1], weights, cells) * removed)
