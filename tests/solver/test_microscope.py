import numpy as np
import pytest
from oracle import MicroscopeOracle
from scenes import noisy, ramp_and_disc, rms
from scipy.ndimage import gaussian_filter

from napari_tvstokes import Weights
from napari_tvstokes.solver.kernels.smooth import smooth
from napari_tvstokes.solver.microscope import Guide, MicroscopeProblem
from napari_tvstokes.solver.microscope_admm import minimise_microscope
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
        image, potential, converged = minimise_microscope(problem, monitor)
        last = monitor.history[-1]
        assert converged
        assert last.energy == pytest.approx(oracle.energy(image, potential), rel=1e-7)
        assert all(s.energy - s.gap <= minimum * (1 + 1e-7) for s in monitor.history)
        assert minimum * (1 - 1e-7) <= last.energy <= minimum * (1 + 1.01 * tol)
        assert rms(image - best) < distance


def test_gap_is_true_in_single_precision():
    problem, oracle = posed((9, 18), (1, 1), Weights(0.8, 0.8, 0.5), 0.8, "f4")
    monitor, (minimum, best) = Monitor(7e-4, 5000), oracle.joint()
    image = minimise_microscope(problem, monitor).image
    last = monitor.history[-1]
    assert image.dtype == np.float32
    assert last.energy - last.gap <= minimum * (1 + 1e-5) <= last.energy * (1 + 2e-5)
    assert rms(image - best) < 0.03


@pytest.mark.parametrize("shape", [(1, 5), (40, 33), (3, 20, 70)])
@pytest.mark.parametrize("width", [0.7, 6])
def test_smoothing_is_scipys(shape, width):
    image, widths = noisy(np.zeros(shape)), (0.8, width, 1.5)[-len(shape) :]
    assert smooth(image, widths) == pytest.approx(gaussian_filter(image, widths), abs=0.01)
