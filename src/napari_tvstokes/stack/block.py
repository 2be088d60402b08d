"""Denoise one plane or volume in memory: fill gaps, even out the noise, solve, and go back."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..motion.traces import restore_slices
from ..noise.gaps import fill_gaps, find_gaps
from ..noise.model import NoiseModel
from ..noise.outliers import without_outliers
from ..noise.stabilise import stabilise
from ..solver.checks import working_dtype
from ..solver.methods import DEFAULT_MAX_ITER, DEFAULT_TOL, minimise, minimise_jointly
from ..solver.operators import Array, gradient, in_pixels
from ..solver.problem import Problem
from ..solver.progress import Monitor, Outcome, Progress
from ..solver.weights import in_units_of
from ..tuning.adaptive import PILOT_TOL, local_factor
from ..tuning.guide import pose, weight_for
from ..tuning.plain import NO_SMOOTHING
from ..tuning.survey import Look, survey
from .axes import Window
from .channel import PLAIN, Channel
from .settings import Settings

_NEGLIGIBLE = 1e-4  # with a smaller weight the result is the input, in either model
_LEAST_ENERGY = 1 / 3  # of a frame's, that an average counts with


class Request(NamedTuple):
    """What a caller wants of a solve beyond the image."""

    with_field: bool = False
    with_jumps: bool = False  # add to the field the sharp steps, which the model keeps out of it
    with_every_gap: bool = False  # measure the gap at each step, for a plot
    checkpoint: Callable[[], None] = lambda: None  # called often; cancels by raising


class Denoised(NamedTuple):
    """A denoised block, with the record of its solve."""

    image: Array
    field: Array | None  # in intensity per pixel
    history: tuple[Progress, ...]
    converged: bool

    @property
    def relative_gap(self) -> float:
        """The final duality gap as a share of the energy."""
        last = self.history[-1]
        return last.gap / last.energy if last.iteration and last.energy else 0.0


def _keep_within_clipping(image: Array, original: Array, noise: NoiseModel) -> None:
    # A pixel beyond a limit shows that the limit does not hold there.
    if noise.low is not None:
        np.putmask(image, (image < noise.low) & (original >= noise.low), noise.low)
    if noise.high is not None:
        np.putmask(image, (image > noise.high) & (original <= noise.high), noise.high)


class Prepared(NamedTuple):
    """A plane or volume in float32 or float64, on its way to the solver."""

    original: Array
    gaps: Array | None
    filled: Array
    cleaned: Array  # also without its outliers
    is_to_be_solved: bool

    def within(self, part: Window) -> "Prepared":
        """Give a view of a part."""
        original, filled, cleaned = (a[part] for a in (self.original, self.filled, self.cleaned))
        gaps = None if self.gaps is None else self.gaps[part]
        return Prepared(original, gaps, filled, cleaned, self.is_to_be_solved)


def prepare(block: Array, channel: Channel, strength: float) -> Prepared:
    """Fill the gaps and remove the outliers."""
    original = np.asarray(block, working_dtype(block.dtype), order="C")
    noise = channel.noise
    is_noisy = noise is None or not noise.is_noiseless
    gaps = find_gaps(original, noise is not None and is_noisy and noise.skip_flat)
    cleaned = filled = original if gaps is None else fill_gaps(original, gaps)
    is_to_be_solved = is_noisy and bool(strength) and channel.weights != NO_SMOOTHING
    if noise is not None and channel.parts.outliers and is_to_be_solved:
        cleaned = without_outliers(filled, noise)
    return Prepared(original, gaps, filled, cleaned, is_to_be_solved)


def _slack(variance: Array | None) -> float:
    """Give how much less energy an average has than a frame; its gap may be as large as that's."""
    return 1.0 if variance is None else 1 / max(float(variance.mean()), _LEAST_ENERGY)


def _minimise(
    values: Array,
    channel: Channel,
    settings: Settings,
    monitor: Callable[[float], Monitor],
    variance: Array | None,
) -> tuple[Outcome, Monitor]:
    """Solve the channel's model. `variance` is that of the noise, where it is not 1 throughout."""
    spacing, parts = settings.spacing[-values.ndim :], channel.parts
    weights = channel.scaled(settings.strength)
    pixel = min(spacing[-2:])
    smooths = min(weights.alpha / pixel**2, weights.beta / pixel) > _NEGLIGIBLE * weights.eta2
    if channel.noise and parts.is_microscope and parts.scale and smooths:
        look = Look(parts.scale, in_pixels(spacing), channel.noise, *parts[:3], settings.adaptive)
        own = in_units_of(channel.weights, 1 / pixel)
        posed = pose(values, survey(values, look, variance), look, own, settings.strength)
        record = monitor(DEFAULT_TOL)
        record.noise_energy = posed.noise_energy() / _slack(variance)
        image, potential, converged = minimise_jointly(posed, record)
        real = tuple(map(slice, values.shape))
        return Outcome(image[real], potential[real], converged), record
    problem = Problem(values, weights, spacing, None if variance is None else weight_for(variance))
    if channel.typical_activity is not None:
        pilot = minimise(problem, settings.method, monitor(PILOT_TOL)).image
        local = local_factor(pilot, channel.typical_activity)
        problem = replace(problem, local=local if problem.local is None else local * problem.local)
    record = monitor(DEFAULT_TOL)
    return minimise(problem, settings.method, record), record


def denoise_block(block: Array, channel: Channel, settings: Settings, request: Request) -> Denoised:
    """Denoise a 2D or 3D array; the result is float32 or float64."""
    channel = channel if channel.parts == PLAIN else channel.at_unit_noise()
    return denoise_prepared(prepare(block, channel, settings.strength), channel, settings, request)


def denoise_prepared(
    pixels: Prepared,
    channel: Channel,
    settings: Settings,
    request: Request,
    variance: Array | None = None,
) -> Denoised:
    """Even out the noise, solve, and go back. `variance` is the share of the noise that is left."""
    original, gaps, filled, cleaned, _ = pixels
    if channel.noise is not None and channel.noise.is_noiseless:
        channel = replace(channel, noise=None, weights=channel.scaled(0.0))
    noise = channel.noise
    stabilised = None if noise is None else stabilise(cleaned, noise)
    values = cleaned if stabilised is None else stabilised.values
    # At unit noise it is known, so that all tiles are solved to the same accuracy.
    slack = _slack(variance)
    noise_energy = values.size * channel.weights.eta2 / slack
    if stabilised is None:
        noise_energy = Problem(values, channel.weights, (1.0,) * values.ndim).noise_energy()

    def monitor(tol: float) -> Monitor:
        callback = (lambda _: None) if request.with_every_gap else None
        return Monitor(tol * slack, DEFAULT_MAX_ITER, callback, request.checkpoint, noise_energy)

    (image, potential, converged), record = _minimise(values, channel, settings, monitor, variance)
    if noise is not None and stabilised is not None:
        image = stabilised.restore(cleaned, image)
    if image.ndim == 3 and settings.light_window:
        restore_slices(image, cleaned, noise)
    if noise is not None:
        _keep_within_clipping(image, filled, noise)
    if gaps is not None:
        image[gaps] = original[gaps]
    field = None
    if request.with_field and request.with_jumps:
        with np.errstate(invalid="ignore"):
            field = gradient(image, (1.0,) * image.ndim)
        field[~np.isfinite(field)] = 0
    elif request.with_field:
        field = gradient(potential, (1.0,) * image.ndim)
        field *= 1 if stabilised is None else stabilised.slope
        if gaps is not None:
            field[:, gaps] = 0
    return Denoised(image, field, tuple(record.history), converged)


def convert(image: Array, dtype: np.dtype) -> Array:
    """Change the type by rounding and clipping, never by wrapping. NaN becomes 0 in integers."""
    if dtype.kind == "b":
        return image > 0.5
    if dtype.kind == "f":
        if dtype.itemsize < image.dtype.itemsize:
            largest = float(np.finfo(dtype).max)
            image = np.where(np.isinf(image), image, np.clip(image, -largest, largest))
        return image.astype(dtype, order="C", copy=False)
    limits = np.iinfo(dtype)
    rounded = np.rint(image, dtype=np.promote_types(image.dtype, working_dtype(dtype)), order="C")
    top = float(limits.max) if limits.bits < 64 else np.nextafter(float(limits.max), 0)
    np.clip(rounded, limits.min, top, out=rounded)
    np.putmask(rounded, np.isnan(rounded), 0)
    return rounded.astype(dtype)
