"""Denoise one plane or volume in memory: fill gaps, even out the noise, solve, and go back."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..noise.adaptive import PILOT_TOL, local_factor
from ..noise.gaps import fill_gaps, find_gaps
from ..noise.model import NoiseModel
from ..noise.stabilise import stabilise
from ..solver.checks import working_dtype
from ..solver.methods import DEFAULT_MAX_ITER, DEFAULT_TOL, minimise
from ..solver.operators import Array, gradient
from ..solver.problem import Problem
from ..solver.progress import Monitor, Progress
from .fit import Channel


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


def denoise_block(
    block: Array,
    channel: Channel,
    strength: float,
    spacing: tuple[float, ...],
    method: str,
    request: Request,
) -> Denoised:
    """Denoise a 2D or 3D array; the result is float32 or float64."""
    original = np.asarray(block, working_dtype(block.dtype), order="C")
    noise = channel.noise
    if noise is not None and noise.is_noiseless:
        noise, strength = None, 0.0
    gaps = find_gaps(original, noise is not None and noise.skip_flat)
    filled = original if gaps is None else fill_gaps(original, gaps)
    stabilised = None if noise is None else stabilise(filled, noise)
    values = filled if stabilised is None else stabilised.values

    problem = Problem(values, channel.scaled(strength), spacing)
    # At unit noise it is known, so that all tiles are solved to the same accuracy.
    noise_energy = (
        problem.noise_energy() if stabilised is None else values.size * channel.weights.eta2
    )

    def monitor(tol: float) -> Monitor:
        callback = (lambda _: None) if request.with_every_gap else None
        return Monitor(tol, DEFAULT_MAX_ITER, callback, request.checkpoint, noise_energy)

    if channel.typical_activity is not None:
        pilot = minimise(problem, method, monitor(PILOT_TOL)).image
        problem = replace(problem, local=local_factor(pilot, channel.typical_activity))
    record = monitor(DEFAULT_TOL)
    image, potential, converged = minimise(problem, method, record)
    if noise is not None and stabilised is not None:
        image = stabilised.restore(filled, image)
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
