"""Images to test on."""

from pathlib import Path

import imagecodecs
import numpy as np
import pytest

DATA = Path(__file__).parents[2] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the real images are absent")


def rms(values, axis=None):
    return np.sqrt(np.mean(np.square(values, dtype=float), axis=axis))


def ramp_and_disc(shape):
    """A ramp with an off-centre ball, from 0 to about 2."""
    grid = np.meshgrid(*(np.linspace(0, 1, n) for n in shape), indexing="ij")
    return grid[-1] + (sum((g - 0.4) ** 2 for g in grid) < 0.08)


def noisy(clean, sigma=1.0, seed=0):
    return clean + np.random.default_rng(seed).normal(0, sigma, np.shape(clean))


def blobs(shape=(96, 130)):
    """Soft structure on a background, in photons."""
    y, x = np.indices(shape[-2:])
    plane = 10 + 60 * (np.sin(y / 9) * np.cos(x / 13)).clip(0) ** 2 + 30 * (x > 0.8 * shape[-1])
    return np.broadcast_to(plane, shape)


def photons(clean, seed=0):
    return np.random.default_rng(seed).poisson(clean).astype(np.uint16)


def fmd(name, kind="noisy"):
    return imagecodecs.imread(DATA / "fmd" / kind / f"{name}.png")


def psnr(image, clean):
    return 20 * np.log10(255 / rms(np.clip(image, 0, 255) - clean.astype(float)))
