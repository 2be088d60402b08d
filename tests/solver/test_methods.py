"""The paper's other methods, and the three points where measurement differs from it."""

import numpy as np
import pytest
from measures import rms
from oracle import Oracle
from scenes import noisy, ramp_and_disc

from napari_tvstokes import ConvergenceWarning, Weights, solve

WEIGHTS = Weights(0.05, 0.1, 1, 1)
GRIDS = [((10, 13), None), ((4, 5, 7), (2.0, 0.8, 1.1))]


def image(shape=(10, 13)):
    return noisy(ramp_and_disc(shape), 0.08)


def alternate(f, **options):
    with pytest.warns(ConvergenceWarning):
        return solve(f, WEIGHTS, method="alternating", **options)


@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")  # far finer than what is compared
def test_alternating_solves_each_sub_problem(shape, spacing):
    f = image(shape)
    oracle, u = Oracle(f, WEIGHTS, spacing), f
    for sweeps in (1, 2):
        solution = alternate(f, spacing=spacing, tol=1e-5, max_iter=sweeps)
        assert rms(solution.field - oracle.field_step(u)) < 3e-4
        u = solution.image
        assert rms(u - oracle.image_step(solution.field)[1]) < 3e-4


def test_alternating_lowers_the_energy_at_every_half_step():
    solution = alternate(image(), tol=1e-4)
    energies = np.array([step.energy for step in solution.history])
    assert len(energies) == 2 * solution.iterations >= 4
    assert np.all(np.diff(energies) <= 1e-4 * energies[1:])


@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
def test_two_step(shape, spacing):
    f = image(shape)
    oracle = Oracle(f, WEIGHTS, spacing)
    solution = solve(f, WEIGHTS, method="two-step", spacing=spacing, tol=1e-6)
    field = oracle.field_step()
    assert rms(solution.field - field) < 1e-4
    assert rms(solution.image - oracle.image_step(field)[1]) < 1e-4
    assert solution.energy == pytest.approx(oracle.energy(solution.image, solution.field))
    assert 0 < solution.energy - solution.gap <= oracle.joint()[0]


@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
def test_rof(shape, spacing):
    f = image(shape)
    minimum, best = Oracle(f, WEIGHTS, spacing).image_step(np.zeros((f.ndim, *shape)))
    solution = solve(f, WEIGHTS, method="rof", spacing=spacing, tol=1e-6)
    assert solution.energy == pytest.approx(minimum, rel=1e-5)
    assert solution.energy - solution.gap <= minimum * (1 + 1e-7)
    assert rms(solution.image - best) < 1e-4


@pytest.mark.parametrize("method", ["alternating", "two-step"])
def test_methods_that_need_eta1_say_so(method):
    with pytest.raises(ValueError, match="eta1 must be above 0"):
        solve(image(), Weights(1, 1, 0), method=method)


def test_alternating_stalls_above_the_minimum_and_says_so():
    f = image()
    minimum = Oracle(f, WEIGHTS).joint()[0]
    with pytest.warns(ConvergenceWarning, match="stalled"):
        solution = solve(f, WEIGHTS, method="alternating", tol=1e-4)
    assert not solution.converged
    assert solution.energy > 1.01 * minimum
    assert 0 < solution.energy - solution.gap <= minimum


def test_first_sweep_is_not_the_two_step_model():
    f = image()
    two_step = solve(f, WEIGHTS, method="two-step", tol=1e-5)
    assert rms(alternate(f, tol=1e-5, max_iter=1).image - two_step.image) > 0.01


def test_eta1_zero_is_not_tgv():
    f, weights = image(), Weights(0.1, 0.1, 0)
    solution = solve(f, weights, tol=1e-5)
    with_free_field = Oracle(f, weights).joint(curl_free=False)[0]
    assert with_free_field < 0.999 * (solution.energy - solution.gap)
