"""Choose the microscope model's weights, and tell an image that it does not suit."""

import math
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from ..solver.methods import minimise_jointly
from ..solver.microscope import Guide, MicroscopeProblem, mirror_padded
from ..solver.operators import Array
from ..solver.progress import Monitor
from ..solver.weights import Weights
from .guide import LEAST_ALPHA, pose
from .plain import descend
from .risk import Risk
from .survey import USUAL_SCALE, Look, Survey, survey

_ALPHA, _ALPHA_POWER = 0.9, 1.2  # where the search starts, at the usual scale and beyond it
_BETA, _BETA_POWER = 1.36, 0.7  # low enough to let a faint spot through, but no stairs
_ETA1 = 0.13  # the error hardly changes with it, and the solver is faster than near 0
_STEP, _MOST_STEPS = 1.8, 3  # between trials of alpha, and from the start
_LEAN = 1.1  # pattern noise passes for signal in the estimate, so lean toward smoother
_STARVED = 0.5  # of unit variance
_ITERATIONS = 8  # enough to rank weights
_STEP_ITERATIONS, _NO_KNEE = 14, 1e-3  # steps settle more slowly
_SHARP_SCALE = 1.1  # in an image as clean as this, detail finer than the usual blur can be real
_BLUR, _BLUR_STEP, _BLUR_RANGE = 0.7, 1.36, (-2, 2)  # so from 0.38 to 1.3 pixels
_WORTH_OF_NO_SPECKS = 0.1  # in noise variances
_PEAK, _FEW_PEAKS = 0.35, 30  # in sigmas; in a frame, of which a few would be false specks
_CHART_ALLOWANCE = 0.025
_SHARPEST_OPTICS = 0.65  # at a finer scale steps are likely, and too high for a short trial
_CHART_SCALE = 1.25  # below it, one trial can be far from the plain model's best
_CLEAR_LEAD_OF_STEPS, _CLEAR_SHARE_OF_STEPS = 0.004, 0.9  # beyond the estimate's own scatter


class Choice(NamedTuple):
    """Weights for unit noise and a pixel of 1, their blur, and the least error that was found."""

    weights: Weights
    blur: float
    error: float


def _weights(look: Look, alpha: float) -> Weights:
    size = look.noise_size
    # Noise is correlated where pixels were interpolated, which leaves no steps to keep.
    return Weights(
        alpha * size,
        _BETA * size * max(size, 1) ** 2 * (look.scale / USUAL_SCALE) ** _BETA_POWER,
        _ETA1,
    )


def _peak_share(image: Array, counted: Array) -> float:
    """Give the share of pixels that stand out above, or below, all eight neighbours."""
    peaks = np.zeros(1, bool)
    for signed in (image, -image):
        beside = np.maximum(signed[..., :-2], signed[..., 2:])
        rows = np.maximum(beside, signed[..., 1:-1])
        around = np.maximum(beside[..., 1:-1, :], np.maximum(rows[..., :-2, :], rows[..., 2:, :]))
        peaks = peaks | (signed[..., 1:-1, 1:-1] > around + _PEAK)
    return np.count_nonzero(peaks & counted[..., 1:-1, 1:-1]) / image.size


def choose_strength(
    risk: Risk, look: Look, may_sharpen: bool, speck_area: int, workers: int
) -> Choice:
    """Search for alpha and, with `may_sharpen`, for the blur that the sampling allows.

    In a clean image, the blur is widened if that leaves few lone peaks in `speck_area` pixels.
    """
    real = tuple(map(slice, risk.values.shape))
    is_clean = look.scale < _SHARP_SCALE
    # Below a photon a pixel, evening out leaves less than unit noise, and the estimate rests on
    # so few photons that it must not lead far.
    start = _ALPHA * (look.scale / USUAL_SCALE) ** _ALPHA_POWER
    start = max(start * min(risk.noise_variance / _STARVED, 1), LEAST_ALPHA * _STEP)
    lowest = max(math.floor(math.log(LEAST_ALPHA / start, _STEP)), -_MOST_STEPS)
    limits = lowest, 1 if risk.noise_variance < _STARVED else _MOST_STEPS

    def surveyed(mosaic: Array) -> tuple[Array, Survey]:
        fields = survey(risk.apart(mosaic), look)
        return mosaic, Survey(*map(risk.together, fields[:-1]))

    def solved(blur: float, steps: float, each: tuple[Array, Survey]) -> Array:
        problem = pose(*each, look._replace(blur=blur), _weights(look, start * _STEP**steps))
        # High contrast takes longer to settle.
        monitor = Monitor(
            0.0, _ITERATIONS * (1 + is_clean), checkpoint=risk.checkpoint, planned_checks={}
        )
        return minimise_jointly(problem, monitor).image[real]

    with ThreadPoolExecutor(min(workers, 2), "tvstokes") as pool:
        pair = list(pool.map(surveyed, (risk.values, risk.nudged)))

        @cache
        def trial(blur: float, steps: float) -> tuple[float, Array]:
            image, nudged = pool.map(partial(solved, blur, steps), pair)
            return risk.score(image, nudged), image

        def tied(steps: float) -> tuple[float, float]:
            """Give a blur and its alpha, which is smaller as a wider blur smooths by itself."""
            return round(float(_BLUR * _BLUR_STEP**steps), 2), max(-steps / 2, lowest)

        def has_specks(blur: float, steps: float) -> bool:
            return _peak_share(trial(blur, steps)[1], risk.worth > 0) * speck_area > _FEW_PEAKS

        blur, at = look.blur, float(_BLUR_RANGE[1])
        if may_sharpen and is_clean:
            at = descend(lambda k: trial(*tied(k))[0], _BLUR_RANGE, first=-1)
            blur = tied(at)[0]
        best = descend(lambda steps: trial(blur, steps)[0], limits, first=-1)
        error = trial(blur, round(best))[0]
        if at < _BLUR_RANGE[1] and has_specks(blur, round(best)):
            # Peaks that a wider blur stops at little cost were noise. The sample's own stay.
            # What it blurs costs the most in the planes with the least noise.
            worth = _WORTH_OF_NO_SPECKS / math.prod(map(max, look.noise.drift))
            for wider in map(
                tied, np.arange(math.floor(2 * at + 1) / 2, _BLUR_RANGE[1] + 0.1, 0.5)
            ):
                if trial(*wider)[0] > error + worth:
                    break
                if not has_specks(*wider):
                    blur, best = wider
                    break
        # Where coarse noise is strong it is underrated, as the image hides some of it.
        lean = _LEAN * max(look.noise.coarse, 1.0) ** 0.5
        alpha = max(lean * start * _STEP**best, LEAST_ALPHA)
        return Choice(_weights(look, alpha), blur, error)


def may_have_steps(risk: Risk, look: Look, error: float, workers: int) -> bool:
    """Tell from one trial whether the plain model, at its best, could beat `error`."""
    size = look.noise_size
    if risk.noise_variance < _STARVED:  # lone photons would pass for them
        return False
    if look.scale < _SHARPEST_OPTICS * size**2:  # what correlated the noise also widened the image
        return True
    # A stiff field with a weak tie to it, as the plain model's own search finds for charts.
    stiff = Weights((1 + 1.5 * look.scale) * size, min(0.55 + 0.3 * look.scale, 1.15) * size, 0.04)

    def solved(mosaic: Array) -> Array:
        # Without its parts this solver is as good as the plain one, which need not be compiled.
        padded = mirror_padded(mosaic)
        one = np.ones_like(padded)
        even = Guide(one, 0 * one, one, one, one, one)
        problem = MicroscopeProblem(padded, stiff, look.spacing, 0.0, _NO_KNEE, even)
        monitor = Monitor(0.0, _STEP_ITERATIONS, checkpoint=risk.checkpoint, planned_checks={})
        return minimise_jointly(problem, monitor).image[tuple(map(slice, mosaic.shape))]

    allowance = _CHART_ALLOWANCE if look.scale < _CHART_SCALE else 0.0
    with ThreadPoolExecutor(min(workers, 2), "tvstokes") as pool:
        return risk.score(*pool.map(solved, (risk.values, risk.nudged))) < error + allowance


def is_clearly_better(risk: Risk, look: Look, plain: Weights, error: float) -> bool:
    """Tell whether the plain model, with some weights, beats `error`."""
    lead = _CLEAR_LEAD_OF_STEPS * look.noise_size**4  # correlated noise makes it far less sure
    clearly = min(error - lead, _CLEAR_SHARE_OF_STEPS * error)
    # Where the microscope model gains nothing, any lead will do: the plain one can smooth less.
    return risk(plain, look.spacing, "joint") < (clearly if error < risk.noise_variance else error)
