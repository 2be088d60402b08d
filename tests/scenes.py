"""Images to test on."""

import warnings
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from measures import rms
from scipy.ndimage import gaussian_filter, map_coordinates
from simulator import detected

DATA = Path(__file__).parents[2] / "shared" / "data"
needs_data = pytest.mark.skipif(not DATA.is_dir(), reason="the real images are absent")


def warnings_of(function, *args, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        function(*args, **options)
    return " ".join(str(each.message) for each in caught)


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


def with_beads():
    """Sixty planes, of which 29 and 30 have bright beads that are half a pixel wide."""
    clean = blobs((60, 64, 80)).copy()
    clean[29:31] += gaussian_filter(3e4 * (np.random.default_rng(0).random((64, 80)) < 0.004), 0.5)
    return detected(clean, "counter")


def tissue(shape, seed=0):
    """Fine texture of about 10 photons."""
    detail = gaussian_filter(noisy(np.zeros(shape), seed=seed), 2)
    return 8 * np.exp(0.6 * detail / detail.std())


def flowing(scene, count, speed):
    """Carry a scene along a smooth flow, by `speed` pixels rms a frame."""
    flow = gaussian_filter(
        noisy(np.zeros((scene.ndim, *scene.shape)), seed=5), (0, *[25] * scene.ndim), mode="wrap"
    )
    flow *= speed / rms(flow) / scene.ndim**0.5
    places = (np.indices(scene.shape) + (t - count // 2) * flow for t in range(count))
    return np.stack([map_coordinates(scene, at, mode="reflect") for at in places]).clip(0)


def fmd(name, kind="noisy"):
    return imagecodecs.imread(DATA / "fmd" / kind / f"{name}.png")
