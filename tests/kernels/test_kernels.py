"""The kernels at this processor's width. ``python run.py widths`` runs them at the others."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numba.core import config
from scenes import noisy
from scipy.ndimage import gaussian_filter

from napari_tvstokes.kernels import lanes, spectral
from napari_tvstokes.kernels import processor as target
from napari_tvstokes.kernels import storage as layout
from napari_tvstokes.kernels.smooth import smooth
from napari_tvstokes.kernels.tracing import span, traced
from napari_tvstokes.solver import operators as op


@pytest.mark.parametrize(
    "shape", [(1, 2), (3, 4), (5, 6), (8, 15), (32, 45), (100, 512), (540, 9), (6, 5, 20)]
)
def test_linear_step_solves_its_system(shape):
    spacing, (eta1, rho1, rho2) = (1.7, 0.8, 1.0)[-len(shape) :], (0.3, 0.7, 1.9)
    grid = layout.make_grid(shape, spacing, True, np.dtype("f8"))
    *halves, latent = layout.allocate("f8", *[layout.image_size(grid)] * 2, 0)
    g, v = np.random.default_rng(0).normal(size=(2, *shape))
    g -= g.mean()

    def laplacian(image):
        return op.gradient_adjoint(op.gradient(image, spacing), spacing)

    by_g = laplacian(eta1 * g + rho1 * laplacian(g) - rho2 * v)
    for half, values in zip(halves, (by_g, g + v + rho2 * laplacian(v)), strict=True):
        layout.pixels(grid, half)[:] = values
    spectra = spectral.Spectra(grid, tuple(halves), latent, 0.0, False)
    spectra(spectral.STEP, spectral.System(eta1, rho1, rho2))
    found_g, found_v = (layout.pixels(grid, half).reshape(shape) for half in halves)
    assert found_g + found_v == pytest.approx(g + v, abs=1e-8)
    assert found_g - found_g.mean() == pytest.approx(g, abs=1e-8)


@pytest.mark.parametrize("shape", [(1, 5), (40, 33), (3, 20, 70)])
@pytest.mark.parametrize("width", [0.7, 6])
def test_smoothing_is_scipys(shape, width):
    image, widths = noisy(np.zeros(shape)), (0.8, width, 1.5)[-len(shape) :]
    assert smooth(image, widths) == pytest.approx(gaussian_filter(image, widths), abs=0.01)


def test_bounds_checks_see_the_last_lane(monkeypatch):
    @traced
    def double(values):
        for x in span(0, values.size, target.WIDTH):
            lanes.store(values, x, lanes.load(values, x) * 2.0)

    monkeypatch.setattr(config, "BOUNDSCHECK", 1)
    values = np.ones(48)
    double(values[:32])
    assert values.sum() == 80
    with pytest.raises(IndexError):
        double(values[:31])


@pytest.mark.parametrize(
    ("features", "width"),
    [("+avx,+avx2,+avx512f", "16"), ("+avx,+avx2,-avx512f", "8"), ("+neon", "4"), ("", "4")],
)
def test_width_follows_the_target(features, width):
    environment = {k: v for k, v in os.environ.items() if k != "TVSTOKES_LANES"}
    code = f"import {target.__name__} as target; print(target.WIDTH)"
    printed = subprocess.check_output(
        [sys.executable, "-c", code], env=environment | {"NUMBA_CPU_FEATURES": features}, text=True
    )
    assert printed.strip() == width
