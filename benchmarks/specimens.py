"""Simulated specimens and detectors, for the measures of harm. The tests use them too."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.ndimage import gaussian_filter

Shape = tuple[int, int]
PULSES = {"photomultiplier": (4, 300), "EMCCD": (1, 100)}  # a gamma distribution's shape and mean
DETECTORS = ("camera", "counter", *PULSES)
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
        """Give the PSNR of a result, less that of the input."""
        before, after = (np.mean((a - self.clean) ** 2) for a in (self.noisy, result))
        return float(10 * np.log10(before / after))

    def light_kept(self, result: np.ndarray) -> float:
        """Give the share of the input's light above the baseline that a result has."""
        before, after = (a.mean(dtype=float) - self.baseline for a in (self.noisy, result))
        return float(after / before)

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


def drawn_at_random(seed: int) -> tuple[str, Shot]:
    """Draw scene, density, optics, photons, detector, baseline and type over wide ranges."""
    rng = np.random.default_rng([seed, 1])

    def between(low: float, high: float) -> float:
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.2g}")

    kind, detector = str(rng.choice(list(SCENES))), str(rng.choice(DETECTORS))
    density, optics = between(3e-4, 0.1), between(0.4, 3)
    peak, ground = between(0.3, 30000), float(rng.choice([0, 0.01, 0.1]))
    baseline, gain = float(rng.choice([0, 100, 500, 20000])), between(0.5, 8)
    dtype = str(rng.choice(["uint8", "uint16", "int32", "float32", "float64"]))
    shape = int(rng.integers(96, 200)), int(rng.integers(96, 200))
    photons = peak * (scene(kind, density, optics, shape, seed) + ground)
    shot = detected(photons, detector, baseline, seed, gain if detector == "camera" else 1)
    if dtype.startswith("uint"):  # as a user converts: shifted and scaled only if it must be
        shift = max(-np.floor(shot.noisy.min()), 0)
        factor = min(np.iinfo(dtype).max / max(shot.noisy.max() + shift, 1), 1)
        if dtype == "uint8" and factor < 1:
            shift = -shot.noisy.min()
            factor = min(255 / max(np.ptp(shot.noisy), 1), 1)
        levels = (factor * (each + shift) for each in shot[:3])
        shot = Shot(*levels, factor * shot.gain, factor * shot.read_noise)
    noisy = (np.rint(shot.noisy) if "int" in dtype else shot.noisy).astype(dtype)
    about = f"{kind} {density:g}, optics {optics:g}, {peak:g} photons on {ground:.0%}"
    return f"{about}, {detector}, baseline {baseline:g}, {dtype}", shot._replace(noisy=noisy)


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
        """Give the step that is kept, what shows a frame early and how far the tail is off."""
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
