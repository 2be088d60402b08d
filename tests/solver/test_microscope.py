from dataclasses import replace

import numpy as np
import pytest
from measures import photons, rms
from oracle import MicroscopeOracle
from scenes import noisy, ramp_and_disc

from napari_tvstokes import NoiseModel, Weights, denoise
from napari_tvstokes.kernels.steered import Guide
from napari_tvstokes.solver.methods import minimise_jointly
from napari_tvstokes.solver.microscope import MicroscopeProblem
from napari_tvstokes.solver.progress import Monitor


def posed(shape, spacing, weights, blur, dtype="f8"):
    rng = np.random.default_rng(1)
    f = noisy(6 * ramp_and_disc(shape)).astype(dtype)
    angle, factors = rng.uniform(0, np.pi, shape), rng.uniform(0.3, 3, (2, *shape))
    along, across = rng.uniform(1, 1.7, shape), rng.uniform(0.1, 1, shape)
    guide = Guide(np.cos(2 * angle), np.sin(2 * angle), along**2, across**2, *factors)
    oracle = MicroscopeOracle(f, weights, spacing, blur, 0.05, angle, along, across, factors)
    return MicroscopeProblem(f, weights, spacing, blur, 0.05, guide), oracle


@pytest.mark.parametrize(
    ("shape", "spacing", "weights", "blur"),
    [
        ((9, 18), (1, 1), Weights(0.8, 0.8, 0.5), 0.8),
        ((12, 10), (0.5, 0.8), Weights(0.6, 0.4, 0.1, 2), 0.3),
        ((10, 12), (1, 1), Weights(3, 0.5, 0.2), 0),
        ((4, 5, 6), (2, 1, 1), Weights(0.8, 0.8, 0.5), 0.8),
        ((2, 3, 18), (0.7, 1, 1), Weights(0.4, 1, 0.3), 1.1),
    ],
)
def test_minimum_and_gap_agree_with_cvxpy(shape, spacing, weights, blur):
    problem, oracle = posed(shape, spacing, weights, blur)
    minimum, best = oracle.joint()
    for tol, distance in ((7e-4, 0.03), (1e-5, 0.003)):
        monitor = Monitor(tol, 5000)
        image, potential, converged = minimise_jointly(problem, monitor)
        last = monitor.history[-1]
        assert converged
        assert last.energy == pytest.approx(oracle.energy(image, potential), rel=1e-7)
        assert all(s.energy - s.gap <= minimum * (1 + 1e-7) for s in monitor.history)
        assert minimum * (1 - 1e-7) <= last.energy <= minimum * (1 + 1.01 * tol)
        assert rms(image - best) < distance


def test_gap_is_true_in_single_precision():
    problem, oracle = posed((9, 18), (1, 1), Weights(0.8, 0.8, 0.5), 0.8, "f4")
    monitor, (minimum, best) = Monitor(7e-4, 5000), oracle.joint()
    image = minimise_jointly(problem, monitor).image
    last = monitor.history[-1]
    assert image.dtype == np.float32
    assert last.energy - last.gap <= minimum * (1 + 1e-5) <= last.energy * (1 + 2e-5)
    assert rms(image - best) < 0.03


@pytest.mark.parametrize("alpha", [0.02, 0.2, 8])
@pytest.mark.parametrize("beta", [0.05, 4])
@pytest.mark.parametrize("contrast", [1, 100])
def test_converges_over_the_range_of_weights(alpha, beta, contrast):
    problem, _ = posed((9, 18), (1, 1), Weights(alpha, beta, 0.65), 1.3, "f4")
    problem = replace(problem, f=noisy(contrast * ramp_and_disc((9, 18))).astype("f4"))
    assert minimise_jointly(problem, Monitor(7e-4, 600)).converged


@pytest.mark.filterwarnings("ignore::napari_tvstokes.QualityWarning")
@pytest.mark.parametrize("strength", [4, 8])
def test_strong_smoothing_of_a_lattice_does_not_go_in_circles(strength, monkeypatch):
    monkeypatch.setattr("napari_tvstokes.pipeline.models.DEFAULT_MAX_ITER", 400)
    y, x = np.indices((128, 160))
    image = photons(np.where(x < 80, 10, 1000) * (1 + 0.3 * np.sin(y / 2) * np.sin(x / 3)))
    options = {"weights": Weights(0.65, 0.74, 0.13), "noise": NoiseModel(1, 0), "scale": 0.63}
    result = denoise(image, model="microscope", blur=1.29, strength=strength, **options)
    assert result.mean() == pytest.approx(image.mean(), rel=0.01)  # and no ConvergenceWarning
