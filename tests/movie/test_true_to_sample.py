"""Across time, particles keep their steps, and one odd frame costs the others nothing."""

import numpy as np
import pytest
from draw_scenes import scene
from measures import blinking_error, photons, rms, steps_kept
from scenes import warnings_of
from scipy.ndimage import binary_dilation, gaussian_filter

from napari_tvstokes import denoise

TISSUE = 5 + 20 * scene("mixture", 0.01, 1.5, (64, 64))
STILL = np.stack([TISSUE] * 120)
RADIUS = np.hypot(*(np.indices(TISSUE.shape) - 32))


@pytest.mark.parametrize("count", [20, 60])
@pytest.mark.parametrize(("step", "least"), [(0.3, 0.9), (0.1, 0.85)])
def test_particles_keep_their_steps(step, least, count):
    assert least < steps_kept(step, count) < 1.15


@pytest.mark.parametrize(("count", "most"), [(20, 1.05), (80, 1.15)])
def test_blinking_spots_are_placed_nearly_as_well_as_raw(count, most):
    assert blinking_error(count) < most


@pytest.mark.parametrize(
    ("ceiling", "flash"),
    [(255, 600 * np.exp(-(RADIUS**2) / 128)), (4095, gaussian_filter(9000.0 * (RADIUS < 12), 1.5))],
)
def test_a_flash_that_saturates_is_no_worse_than_raw(ceiling, flash):
    clean = STILL.copy()
    clean[60:62] += flash
    movie, clean = np.minimum(photons(clean), ceiling), np.minimum(clean, ceiling)
    result = denoise(movie, couple="TYX")
    rim = binary_dilation(movie[60] == ceiling, iterations=4) & (movie[60] < ceiling)
    assert result.max() <= ceiling
    assert rms((result - clean)[60:62, rim]) < 1.02 * rms((movie - clean)[60:62, rim])


@pytest.mark.parametrize("odd", [34, 60])
def test_a_corrupt_frame_costs_the_others_nothing_and_is_named(odd):
    movie, others = photons(STILL), np.arange(len(STILL)) != odd
    usual = rms((denoise(movie, couple="TYX") - STILL)[others])
    movie[odd] = np.random.default_rng(0).integers(0, 2**16, TISSUE.shape)
    assert rms((denoise(movie, couple="TYX") - STILL)[others]) < 10 ** (1 / 20) * usual
    assert f"in plane {odd} may be corrupt" in warnings_of(denoise, movie, couple="TYX")
