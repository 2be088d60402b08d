"""Simulated specimens and detectors, for the measures of harm. The tests use them too."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.ndimage import fourier_shift, gaussian_filter, shift
from scipy.signal import lfilter

Shape = tuple[int, int]
PULSES = {"photomultiplier": (4, 300), "EMCCD": (1, 100)}  # a gamma distribution's shape and mean
DETECTORS = ("camera", "counter", *PULSES)
PROCESSING = ("shifted", "registered", "smoothed", "scanned")  # all by one step; each by its own
_FINER = 3  # scenes are drawn on a finer grid and then binned, so that sharp optics alias


def _field(rng: Generator, shape: Shape, width: float) -> np.ndarray:
    """Draw a smooth random field with a standard deviation of 1."""
    field = gaussian_filter(rng.normal(size=shape), width, mode="wrap")
    return (field - field.mean()) / field.std()


def _deposited(shape: Shape, y: np.ndarray, x: np.ndarray, light: np.ndarray) -> np.ndarray:
    image = np.zeros(np.multiply(shape, _FINER))
    at = ((_FINER * a).astype(int) % n for a, n in zip((y, x), image.shape, strict=True))
    np.add.at(image, tuple(at), light)
    return image


def _spots(rng: Generator, shape: Shape, density: float) -> np.ndarray:
    count = max(round(density * np.prod(shape)), 1)
    return _deposited(shape, *(rng.random((2, count)).T * shape).T, rng.uniform(0.5, 1, count))


def _fibres(rng: Generator, shape: Shape, density: float) -> np.ndarray:
    """Draw gently bent lines, 60 pixels long; ten times `density` is their length a pixel."""
    count, steps = max(round(density * np.prod(shape) / 6), 1), 240
    angle = rng.uniform(0, 7, (count, 1)) + rng.normal(0, 0.02, (count, steps)).cumsum(axis=1)
    y, x = (
        rng.uniform(0, n, (count, 1)) + turn(angle).cumsum(axis=1) / 4
        for n, turn in zip(shape, (np.sin, np.cos), strict=True)
    )
    return _deposited(shape, y, x, rng.uniform(0.3, 1, (count, 1)) + 0 * y)


def _cells(rng: Generator, shape: Shape, density: float) -> np.ndarray:
    """Draw mottled bodies, which cover more of the frame the larger `density` is."""
    outline = _field(rng, shape, 12) > np.interp(np.log10(density), (-3.5, -1), (1.3, -0.5))
    inside = outline * np.exp(0.25 * _field(rng, shape, 3))
    return np.kron(inside + 1e-9, np.ones((_FINER, _FINER)))


def _texture(rng: Generator, shape: Shape, density: float) -> np.ndarray:
    """Draw grain that fills the frame, finer the larger `density` is."""
    grain = _field(rng, (shape[0] * _FINER, shape[1] * _FINER), 0.12 * _FINER / density**0.5)
    return np.exp(0.7 * grain)


def _mixture(rng: Generator, shape: Shape, density: float) -> np.ndarray:
    parts = [draw(rng, shape, density) for draw in (_cells, _fibres, _spots)]
    return parts[0] * (1 + 6 * parts[1] + 60 * parts[2])


SCENES = {
    "spots": _spots,
    "fibres": _fibres,
    "cells": _cells,
    "texture": _texture,
    "mixture": _mixture,
}


def binned(image: np.ndarray, side: int) -> np.ndarray:
    """Sum over squares of pixels."""
    height, width = (n // side for n in image.shape)
    whole = image[: height * side, : width * side].astype(float)
    return whole.reshape(height, side, width, side).sum(axis=(1, 3))


def scene(
    kind: str, density: float, optics: float, shape: Shape = (256, 256), seed: int = 0
) -> np.ndarray:
    """Draw a specimen with a peak of 1, blurred by `optics` pixels."""
    fine = SCENES[kind](np.random.default_rng(seed), shape, density)
    image = binned(gaussian_filter(fine, optics * _FINER, mode="wrap"), _FINER)
    return image / image.max()


class Shot(NamedTuple):
    """What a detector made of some light."""

    noisy: np.ndarray
    clean: np.ndarray
    baseline: float
    gain: float  # of the variance, which a spread of pulses raises
    read_noise: float

    def gain_of(self, result: np.ndarray) -> float:
        """Return the PSNR of a result, less that of the input."""
        before, after = (np.mean((a - self.clean) ** 2) for a in (self.noisy, result))
        return float(10 * np.log10(before / after))

    def light_kept(self, result: np.ndarray) -> float:
        """Return the share of the input's light above the baseline that a result has."""
        before, after = (a.mean(dtype=float) - self.baseline for a in (self.noisy, result))
        return float(after / before)

    def best_blur(self) -> float:
        """Return the gain of the Gaussian blur of each plane whose width is best on the truth."""
        noisy = self.noisy.astype(np.float32)
        widths = np.geomspace(0.3, 8, 33)
        return max(self.gain_of(gaussian_filter(noisy, w, axes=(-2, -1))) for w in widths)

    def lead_of(self, result: np.ndarray) -> float:
        """Return the gain less that of the best Gaussian blur."""
        return self.gain_of(result) - self.best_blur()

    def harm(self, result: np.ndarray) -> str:
        """Say how a result is worse than its input; empty if it is not."""
        # The light of one frame is not known any better than this.
        faintest = np.std(self.noisy - self.clean) / np.sqrt(self.noisy.size)
        light = self.noisy.mean(dtype=float) - self.baseline
        if self.gain_of(result) < -0.2:
            return f"{self.gain_of(result):+.2f} dB"
        is_lost = abs(result.mean(dtype=float) - self.baseline - light) > max(
            0.03 * light, faintest
        )
        return f"{self.light_kept(result):.1%} of the light" * bool(is_lost)


def detected(
    photons: np.ndarray,
    detector: str = "camera",
    baseline: float = 0.0,
    seed: int = 0,
    gain: float = 1.0,
) -> Shot:
    """Record light. A camera has a read noise of 1.5 photons, a counter none, the others 8."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(photons)
    if detector in PULSES:
        shape, mean = PULSES[detector]
        signal, read_noise, excess = rng.gamma(shape * counts, mean / shape), 8.0, 1 + 1 / shape
    else:
        mean, excess = gain, 1
        signal, read_noise = gain * counts, 1.5 * gain * (detector == "camera")
    noisy = baseline + signal + rng.normal(0, read_noise, counts.shape)
    return Shot(noisy, baseline + mean * photons, baseline, mean * excess, read_noise)


def dim_cells(level: float, detector: str, shape: Shape = (256, 256), seed: int = 0) -> Shot:
    """Record cells of about `level` photons a pixel, on a dark ground."""
    cells = scene("cells", 0.004, 1.5, shape, seed)
    return detected(level * cells / np.median(cells[cells > 0.2]), detector, 500, seed)


def faded(photons: np.ndarray, count: int, seed: int = 0) -> np.ndarray:
    """Record a movie that fades to a tenth, and scale it back to even brightness."""
    fading = np.geomspace(1, 0.1, count)[:, None, None]
    return (np.random.default_rng(seed).poisson(photons * fading) / fading).astype(np.float32)


def moved(image: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """Shift a periodic scene by each of some steps, without blurring it."""
    spectrum = np.fft.fft2(image)
    frames = [np.fft.ifft2(fourier_shift(spectrum, step)).real for step in steps]
    return np.maximum(frames, 0)


def processed(stack: np.ndarray, how: str, seed: int = 0) -> np.ndarray:
    """Treat frames in one of the `PROCESSING` ways, each of which correlates their noise."""
    rng, stack = np.random.default_rng([seed, 2]), stack.astype(float)
    if how == "smoothed":
        return gaussian_filter(stack, (0, 0.7, 0.7))
    if how == "scanned":  # an amplifier that is too slow for the pixel clock
        return gaussian_filter(stack, (0, 0, rng.uniform(0.4, 0.9)))
    steps = rng.uniform(-0.5, 0.5, (len(stack), 2))
    if how == "shifted":
        steps[:] = steps[0]
    pairs = zip(stack, steps, strict=True)
    return np.array([shift(frame, step, order=1, mode="reflect") for frame, step in pairs])


def _clipped(shot: Shot) -> Shot:
    """Take away the baseline, and clip at zero. The truth rises by what that adds on average."""
    noisy, clean = shot.noisy - shot.baseline, shot.clean - shot.baseline
    parts = np.array_split(np.argsort(clean, axis=None), 30)
    levels, added = ([a.flat[k].mean() for k in parts] for a in (clean, np.maximum(-noisy, 0)))
    return Shot(np.maximum(noisy, 0), clean + np.interp(clean, levels, added), 0.0, *shot[3:])


def _stored(shot: Shot, dtype: str) -> Shot:
    """Convert as a user does: shifted and scaled only if it must be."""
    if dtype.startswith("uint"):
        lift = max(-np.floor(shot.noisy.min()), 0)
        factor = min(np.iinfo(dtype).max / max(shot.noisy.max() + lift, 1), 1)
        if dtype == "uint8" and factor < 1:
            lift = -shot.noisy.min()
            factor = min(255 / max(np.ptp(shot.noisy), 1), 1)
        levels = (factor * (each + lift) for each in shot[:3])
        shot = Shot(*levels, factor * shot.gain, factor * shot.read_noise)
    return shot._replace(
        noisy=(np.rint(shot.noisy) if "int" in dtype else shot.noisy).astype(dtype)
    )


def drawn_at_random(seed: int) -> tuple[str, Shot]:
    """Draw a stack of one frame or several: scene, optics, motion, detector, processing, type."""
    rng = np.random.default_rng([seed, 1])

    def between(low: float, high: float) -> float:
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.2g}")

    kind, detector = str(rng.choice(list(SCENES))), str(rng.choice(DETECTORS))
    density, optics = between(3e-4, 0.1), between(0.4, 3)
    peak, ground = between(0.3, 30000), float(rng.choice([0, 0.01, 0.1]))
    baseline, gain = float(rng.choice([0, 100, 500, 20000])), between(0.5, 8)
    dtype = str(rng.choice(["uint8", "uint16", "int32", "float32", "float64"]))
    shape = int(rng.integers(96, 200)), int(rng.integers(96, 200))
    motion = str(rng.choice(["one frame", "still", "moving", "unrelated"], p=[0.5, 0.2, 0.2, 0.1]))
    count, speed = 1 if motion == "one frame" else int(rng.integers(2, 9)), between(0.2, 6)
    how = str(rng.choice(["raw", *PROCESSING], p=[0.6, 0.1, 0.1, 0.1, 0.1]))
    is_clipped, is_cropped = rng.random(2) < 0.15

    seeds = seed + 10**6 * np.arange(count if motion == "unrelated" else 1)
    frames = np.array([scene(kind, density, optics, shape, each) for each in seeds])
    if motion in ("still", "moving"):
        step = np.array([0.6, 0.8]) * speed * (motion == "moving")
        frames = moved(frames[0], np.outer(np.arange(count), step))
    if is_cropped:
        frames = frames[:, : shape[0] // 2, : shape[1] // 2]
    gain = gain if detector == "camera" else 1
    shot = detected(peak * (frames + ground), detector, baseline, seed, gain)
    if how != "raw":
        shot = Shot(*(processed(each, how, seed) for each in shot[:2]), *shot[2:])
    about = [
        f"{kind} {density:g}, optics {optics:g}, {peak:g} photons on {ground:.0%}",
        f"{count} frames, {motion}" if count > 1 else motion,
        *[f"by {speed:g}"] * (motion == "moving"),
        *(detector, f"baseline {baseline:g}", how, dtype),
        *["clipped"] * int(is_clipped),
        *["cropped"] * int(is_cropped),
    ]
    return ", ".join(about), _stored(_clipped(shot) if is_clipped else shot, dtype)


def renewed(frames: np.ndarray, peak: float, contrast: float = 0.5, seed: int = 0) -> np.ndarray:
    """Return scenes one broad outline, as tissue has in a coarse z-stack or a slow time-lapse."""
    outline = np.exp(contrast * _field(np.random.default_rng([seed, 5]), frames.shape[1:], 20))
    return peak * (outline * frames + 0.01)


class Firing(NamedTuple):
    """A movie of cells that fire."""

    movie: np.ndarray
    cells: list[np.ndarray]  # a mask for each
    onsets: np.ndarray  # the frames at which each fires

    def mean_event(self, movie: np.ndarray) -> np.ndarray:
        """Average the traces from 6 frames before an onset to 4 after, less their rest level."""
        traces = (movie[:, cell].mean(axis=1) for cell in self.cells)
        pairs = zip(traces, self.onsets, strict=True)
        event = np.mean([trace[t - 6 : t + 5] for trace, onsets in pairs for t in onsets], axis=0)
        return event - event[:3].mean()

    def shares(self, alone: np.ndarray, coupled: np.ndarray) -> tuple[float, float, float]:
        """Return the step that is kept, what shows a frame early and how far the tail is off."""
        (*_, before, at), tail = np.split(self.mean_event(alone), [7])
        (*_, early, kept), later = np.split(self.mean_event(coupled), [7])
        step = at - before
        return (kept - early) / step, (early - before) / step, np.abs(later - tail).max() / step


def firing(
    size: float,
    decay: float,
    *,
    count: int = 100,
    radius: float = 6,
    apart: int = 32,
    rest: float = 10,
    side: int = 128,
    seed: int = 0,
) -> Firing:
    """Film discs of `rest` photons on 3, which jump by `size` times the noise of their mean."""
    rng, (y, x), time = np.random.default_rng(seed), np.indices((side, side)), np.arange(count)
    centres = np.arange(apart // 2, side - radius, apart)
    cells = [np.hypot(y - cy, x - cx) <= radius for cy in centres for cx in centres]
    starts = np.arange(6, count - 11, 20)
    onsets = starts + rng.integers(0, 7, (len(cells), len(starts)))
    clean = np.full((count, side, side), 3.0)
    for cell, since in zip(cells, time - onsets[..., None], strict=True):
        events = np.sum(np.exp(-np.abs(since) / decay) * (since >= 0), axis=0)
        clean[:, cell] = (rest + size * np.sqrt(rest / cell.sum()) * events)[:, None]
    return Firing(rng.poisson(clean).astype(np.uint16), cells, onsets)


def calcium(
    tissue: np.ndarray, count: int = 256, *, cells: int = 40, jitter: float = 0.0, seed: int = 0
) -> np.ndarray:
    """Add ring-shaped cells that fire, and a background that varies; keep the mean brightness."""
    rng, (y, x) = np.random.default_rng([seed, 3]), np.indices(tissue.shape)
    centres, radii = rng.random((cells, 2)) * tissue.shape, rng.uniform(4, 6.5, cells)
    distances = np.hypot(y - centres[:, 0, None, None], x - centres[:, 1, None, None])
    rings = np.exp(-(((distances - 0.75 * radii[:, None, None]) / 1.6) ** 2))
    spikes = (rng.random((count, cells)) < 0.025) * rng.uniform(0.6, 1.4, (count, cells))
    activity = 1 + lfilter([1], [1, -np.exp(-1 / 10)], spikes, axis=0)
    haze = gaussian_filter(rng.normal(size=(count, *tissue.shape)), (8, 25, 25), mode="wrap")
    movie = tissue * (1 + 0.06 * haze / haze.std()) + np.tensordot(
        activity, rings * tissue.mean(), 1
    )
    if jitter:
        steps = rng.normal(0, jitter / np.sqrt(2), (count, 2))
        movie = np.array([shift(f, s, mode="reflect") for f, s in zip(movie, steps, strict=True)])
    return np.maximum(movie * tissue.mean() / movie.mean(), 0)


def diffusing(still: np.ndarray, count: int = 96, spots: int = 30, seed: int = 0) -> np.ndarray:
    """Add spots, 4 sigmas high, that walk by 1.5 pixels a frame."""
    rng, movie = np.random.default_rng([seed, 4]), np.zeros((count, *still.shape))
    steps = rng.normal(0, 1.5 / np.sqrt(2), (count, spots, 2))
    places = (rng.random((spots, 2)) * still.shape + steps.cumsum(axis=0)) % still.shape
    for frame, at in zip(movie, places, strict=True):
        down, across = (
            np.exp(-((np.arange(n) - at[:, k, None]) ** 2) / 4.5) for k, n in enumerate(still.shape)
        )
        frame += down.T @ across
    return still + 4 * np.sqrt(still.mean()) * movie


def straight_fibres(degrees: float, peak: float = 8.0, side: int = 192) -> np.ndarray:
    """Draw parallel fibres, 1.2 pixels wide and unevenly spaced, on one photon."""
    y, x = np.indices((side, side))
    across = x * np.sin(np.radians(degrees)) + y * np.cos(np.radians(degrees))
    places = np.cumsum(np.random.default_rng(int(degrees)).uniform(8, 20, side // 3)) - 1.5 * side
    return 1 + peak * np.exp(-((across[..., None] - places) ** 2) / (2 * 1.2**2)).sum(axis=-1)


def chart(kind: str, shape: Shape = (160, 200)) -> np.ndarray:
    """Draw a test chart of steps of height 1."""
    y, x = np.indices(shape)
    drawn = {
        "squares": (y // 16 + x // 16) % 2,
        "disc": np.hypot(y - 70, x - 90) < 50,
        "bars": x // (3 + y // 20) % 2,
    }
    return drawn[kind].astype(float)


def with_bead(image: np.ndarray, width: float, height: float, at: Shape) -> np.ndarray:
    """Add one bright object, clipped to 16 bits: a bead, or with a negative width a square."""
    y, x = np.indices(image.shape) - np.reshape(at, (2, 1, 1))
    if width < 0:
        return np.where((np.minimum(y, x) >= 0) & (np.maximum(y, x) < -width), height, image)
    return np.minimum(image + height * np.exp(-(y**2 + x**2) / (2 * width**2)), 65535)


def spots_in_company(company: str, width: float, seed: int = 0) -> tuple[np.ndarray, np.ndarray]:
    """Draw a strip with a dozen faint spots on 10 photons; give the scene, and the spots alone.

    The rest of the frame is "empty", or holds "puncta" or a "haze".
    """
    y, x = np.indices((384, 384))
    faint = 4 * 10**0.5 * np.exp(-((y - 32) ** 2 + (x % 32 - 16) ** 2) / (2 * width**2))
    rng, rest = np.random.default_rng(seed), np.zeros(y.shape)
    if company == "puncta":
        np.add.at(rest, (rng.integers(80, 384, 500), rng.integers(0, 384, 500)), 3000.0)
        rest = gaussian_filter(rest, 1.3)
    elif company == "haze":
        rest = 15 * np.clip((y - 64) / 40, 0, 1) * np.exp(0.3 * _field(rng, y.shape, 20))
    return 10 + faint + rest, faint


def grainy(clean: np.ndarray, width: float, seed: int = 0) -> np.ndarray:
    """Add noise of variance 1 that was blurred by `width` pixels."""
    grain = gaussian_filter(np.random.default_rng(seed).normal(size=clean.shape), width)
    return clean + grain / grain.std()
