"""What a microscope may be pointed at. Each kind is drawn finer than the pixels."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy import fft
from scipy.special import ndtr

Shape = tuple[int, int]
_FINER = 3


def _filtered(
    rng: Generator, shape: Shape, passed: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """Draw a periodic random field with a standard deviation of 1. Frequencies are in radians."""
    radius = 2 * np.pi * np.hypot(fft.fftfreq(shape[0])[:, None], fft.rfftfreq(shape[1]))
    white = rng.normal(size=shape).astype(np.float32)
    field = fft.irfft2(fft.rfft2(white) * passed(radius.astype(np.float32)), shape)
    return (field - field.mean()) / (field.std() or 1)


def smooth_field(rng: Generator, shape: Shape, width: float) -> np.ndarray:
    """Draw a random field that is smooth over `width` pixels."""
    return _filtered(rng, shape, lambda radius: np.exp(-0.5 * (width * radius) ** 2))


def _fine(shape: Shape) -> Shape:
    return shape[0] * _FINER, shape[1] * _FINER


def _deposited(shape: Shape, y: np.ndarray, x: np.ndarray, light: np.ndarray) -> np.ndarray:
    height, width = _fine(shape)
    at = (_FINER * y).astype(int) % height * width + (_FINER * x).astype(int) % width
    return np.bincount(at.ravel(), light.ravel(), height * width).reshape(height, width)


def _spots(rng: Generator, shape: Shape, density: float) -> np.ndarray:
    count = max(round(density * np.prod(shape)), 1)
    return _deposited(shape, *(rng.random((2, count)).T * shape).T, rng.uniform(0.5, 1, count))


def _puncta(rng: Generator, shape: Shape, density: float) -> np.ndarray:
    """Draw spots that are all alike, or whose brightness spans decades."""
    count, spread = max(round(density * np.prod(shape)), 1), rng.choice([0, 0.3, 0.7, 1.2])
    return _deposited(shape, *(rng.random((2, count)).T * shape).T, rng.lognormal(0, spread, count))


def _fibres(rng: Generator, shape: Shape, density: float, spread: float = 7.0) -> np.ndarray:
    """Draw gently bent lines, 60 pixels long; ten times `density` is their length a pixel."""
    count, steps = max(round(density * np.prod(shape) / 6), 1), 240
    angle = rng.uniform(0, spread, (count, 1)) + rng.normal(0, 0.02, (count, steps)).cumsum(axis=1)
    angle += 0 if spread > np.pi else rng.uniform(0, np.pi)
    y, x = (
        rng.uniform(0, n, (count, 1)) + turn(angle).cumsum(axis=1) / 4
        for n, turn in zip(shape, (np.sin, np.cos), strict=True)
    )
    return _deposited(shape, y, x, rng.uniform(0.3, 1, (count, 1)) + 0 * y)


def _bundles(rng: Generator, shape: Shape, density: float) -> np.ndarray:
    """Draw fibres that are nearly parallel."""
    return _fibres(rng, shape, density, rng.uniform(0, 0.6))


def _cells(rng: Generator, shape: Shape, density: float) -> np.ndarray:
    """Draw mottled bodies, which cover more of the frame the larger `density` is."""
    outline = smooth_field(rng, shape, 12) > np.interp(np.log10(density), (-3.5, -1), (1.3, -0.5))
    inside = outline * np.exp(0.25 * smooth_field(rng, shape, 3))
    return (inside + 1e-9).repeat(_FINER, 0).repeat(_FINER, 1)


def _texture(rng: Generator, shape: Shape, density: float) -> np.ndarray:
    """Draw grain that fills the frame, finer the larger `density` is."""
    return np.exp(0.7 * smooth_field(rng, _fine(shape), 0.12 * _FINER / density**0.5))


def _grain(rng: Generator, shape: Shape, density: float) -> np.ndarray:
    """Draw what looks most like noise: a normal field, which only the optics make smooth."""
    if rng.random() < 0.5:
        return 4 + rng.standard_normal(_fine(shape), np.float32).clip(-1, 1) * 4
    fine = np.zeros(_fine(shape), np.float32)
    fine[1::_FINER, 1::_FINER] = 4 + rng.normal(size=shape).clip(-4)
    return fine


def _mixture(rng: Generator, shape: Shape, density: float) -> np.ndarray:
    parts = [draw(rng, shape, density) for draw in (_cells, _fibres, _spots)]
    return parts[0] * (1 + 6 * parts[1] + 60 * parts[2])


def _membranes(rng: Generator, shape: Shape, density: float) -> np.ndarray:
    """Draw the outlines of cells, with some light inside every second one."""
    field = smooth_field(rng, _fine(shape), 0.5 * _FINER / density**0.5)
    is_inside = field > 0
    outline = (is_inside != np.roll(is_inside, 1, 0)) | (is_inside != np.roll(is_inside, 1, 1))
    return outline + rng.choice([0, 0.1, 0.5]) * is_inside + 1e-9


def _tissue(rng: Generator, shape: Shape, density: float) -> np.ndarray:
    """Draw detail at every scale, as in tissue under a weak lens, or after binning."""
    slope, contrast = rng.uniform(0.6, 2), rng.uniform(0.1, 1.2)
    field = _filtered(rng, _fine(shape), lambda radius: (radius + 0.01 + density) ** -slope)
    return np.exp(contrast * field) if rng.random() < 0.7 else np.maximum(field, 1e-9) ** 2


def _nuclei(rng: Generator, shape: Shape, density: float) -> np.ndarray:
    """Draw small bodies with sharp edges and grain inside."""
    bodies = smooth_field(rng, shape, 0.35 / density**0.5 + 1) > rng.uniform(0.2, 1.5)
    grain = rng.gamma(np.exp(rng.uniform(-1, 5)), size=shape)
    return (bodies * grain + 1e-9).repeat(_FINER, 0).repeat(_FINER, 1)


def _speckle(rng: Generator, shape: Shape, density: float) -> np.ndarray:
    """Draw a laser's speckle, with grains of about a pixel at a `density` of 0.1."""
    return _interference(rng, shape, np.clip(0.35 / density**0.35, 1, 5)) + rng.choice([0, 0, 1, 5])


def _finest_speckle(rng: Generator, shape: Shape, density: float) -> np.ndarray:
    """Draw speckle whose neighbouring pixels have next to nothing in common."""
    return _interference(rng, shape, rng.uniform(0.8, 1.3))


def _interference(rng: Generator, shape: Shape, grain: float) -> np.ndarray:
    radius = np.hypot(*np.ix_(*map(fft.fftfreq, _fine(shape)))).astype(np.float32) * (
        grain * _FINER
    )
    pupil = radius < 0.5 if rng.random() < 0.5 else np.exp(-8 * radius**2)
    phase = rng.random(radius.shape, np.float32) * np.float32(2 * np.pi)
    light = np.abs(fft.ifft2(pupil * (np.cos(phase) + 1j * np.sin(phase)))) ** 2
    return light / light.mean()


def _chart(rng: Generator, shape: Shape, density: float) -> np.ndarray:
    """Draw what people make: squares, bars or a grating, at any angle or along the pixels."""
    y, x = np.ix_(*(np.arange(n, dtype=np.float32) / _FINER for n in _fine(shape)))
    angle, period = rng.uniform(0, np.pi) * (rng.random() < 0.6), 1.5 + 0.6 / density**0.5
    period = period if angle else 2 * round(period / 2)
    first, second = (
        np.sin(
            np.float32(2 * np.pi / period)
            * (y * np.float32(np.sin(a)) + x * np.float32(np.cos(a)) + 0.1)
        )
        for a in (angle, angle + np.pi / 2)
    )
    return [first * second > 0, first > 0, 1 + first, np.maximum(first, second) > 0.8][
        rng.integers(4)
    ]


def _lone_cell(rng: Generator, shape: Shape, density: float) -> np.ndarray:
    """Draw one small body in an empty field."""
    y, x = np.ix_(*(np.arange(n) / _FINER - rng.uniform(0, n) / _FINER for n in _fine(shape)))
    return np.hypot(y, x) < np.interp(np.log10(density), (-3.5, -1), (3, 20))


SCENES = {
    "spots": _spots,
    "fibres": _fibres,
    "cells": _cells,
    "texture": _texture,
    "mixture": _mixture,
    "grain": _grain,
    "puncta": _puncta,
    "bundles": _bundles,
    "membranes": _membranes,
    "tissue": _tissue,
    "nuclei": _nuclei,
    "speckle": _speckle,
    "chart": _chart,
    "lone cell": _lone_cell,
    "finest speckle": _finest_speckle,
}


def imaged(fine: np.ndarray, optics: float, shift: tuple[float, float] = (0, 0)) -> np.ndarray:
    """Blur a periodic drawing by `optics` pixels, move it, and sum the light on each pixel."""

    def along(length: int, by: float) -> np.ndarray:
        side = length // _FINER
        offsets = (np.arange(length) - 1) / _FINER + by
        distance = np.abs((offsets + side / 2) % side - side / 2)
        light = ndtr((0.5 - distance) / optics) - ndtr((-0.5 - distance) / optics)
        light[light < 1e-12] = 0  # single precision would be slow on them
        return light.astype(np.float32)[np.arange(length) - _FINER * np.arange(side)[:, None]]

    rows, columns = map(along, fine.shape, shift)
    return rows @ fine.astype(np.float32) @ columns.T


def scene(
    kind: str, density: float, optics: float, shape: Shape = (256, 256), seed: int = 0
) -> np.ndarray:
    """Draw a specimen with a peak of 1, blurred by `optics` pixels."""
    image = imaged(SCENES[kind](np.random.default_rng(seed), shape, density), optics).astype(float)
    return image / image.max()
