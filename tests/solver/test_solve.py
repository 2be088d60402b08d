import tracemalloc
from itertools import product

import numpy as np
import pytest
from measures import rms
from oracle import Oracle
from scenes import fmd, needs_data, noisy, ramp_and_disc

from napari_tvstokes import ConvergenceWarning, Weights, solve

TYPICAL = Weights(0.52, 1, 0.15)
CASES = [
    ((12, 18), None, Weights(0.05, 0.1, 1, 1)),
    ((13, 17), None, Weights(0.05, 0.1, 0.15, 1)),  # both sides are padded
    ((11, 35), (0.5, 2.0), Weights(0.4, 0.2, 0.1, 2)),
    ((14, 9), None, Weights(0.1, 0.08, 0, 1)),
    ((9, 14), None, Weights(0.1, 0.08, 1e-3, 0.5)),
    ((1, 23), None, Weights(0.1, 0.1, 0.2, 1)),
    ((4, 7, 9), (2.5, 0.8, 1.1), Weights(0.08, 0.1, 0.3, 1)),
    ((7, 5, 6), (0.5, 1.0, 1.5), Weights(0.05, 0.06, 0, 1)),
    ((1, 7, 9), (2.0, 1.0, 1.5), Weights(0.05, 0.06, 0, 1)),
]


@pytest.mark.parametrize(("shape", "spacing", "weights"), CASES)
def test_joint_reaches_the_minimum_and_never_overstates_its_bound(shape, spacing, weights):
    f = noisy(ramp_and_disc(shape), 0.1)
    oracle = Oracle(f, weights, spacing)
    minimum, best = oracle.joint()
    solution = solve(f, weights, spacing=spacing, tol=2e-5, callback=lambda _: None)
    assert solution.converged
    assert solution.energy == pytest.approx(minimum, rel=1e-4)
    assert solution.energy == pytest.approx(oracle.energy(solution.image, solution.field), rel=1e-9)
    assert max(step.energy - step.gap for step in solution.history) <= minimum * (1 + 1e-7)
    assert weights.eta2 / 2 * np.sum((solution.image - best) ** 2) <= solution.gap + 1e-7

    single = solve(f.astype(np.float32), weights, spacing=spacing)
    assert single.image.dtype == single.field.dtype == np.float32
    assert single.energy - single.gap <= minimum * (1 + 1e-5) <= single.energy * (1 + 2e-5)


def test_field_is_curl_free():
    n = solve(noisy(ramp_and_disc((20, 31)), 0.1), Weights(0.05, 0.1, 0.2)).field
    assert rms(n) > 0.03
    assert np.abs(np.diff(n[0], axis=1)[:-1] - np.diff(n[1], axis=0)[:, :-1]).max() < 1e-12


@pytest.mark.parametrize("method", ["joint", "alternating", "two-step"])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_ramp_is_a_fixed_point(method, dtype):
    y, x = np.indices((21, 34))
    ramp = (0.3 * y - 0.7 * x + 5).astype(dtype)
    solution = solve(ramp, TYPICAL, method=method)
    assert solution.converged
    assert np.array_equal(solution.image, ramp)
    assert np.allclose(solution.field[:, :-1, :-1].T, (0.3, -0.7), atol=1e-5)
    assert solution.energy < 1e-2


@pytest.mark.parametrize(
    ("alpha", "beta"),
    [*product([1e-5, 0.05, 5, 100], [1e-3, 1, 2e4]), (2e4, 1), (2e4, 2e4)],
)
@pytest.mark.parametrize("eta1", [0, 0.1, 50])
def test_converges_over_the_range_of_weights(alpha, beta, eta1):
    f = noisy(5 * ramp_and_disc((24, 40))).astype(np.float32)
    solution = solve(f, Weights(alpha, beta, eta1))
    assert solution.converged
    assert solution.gap <= 1e-3 * solution.energy


@pytest.mark.parametrize(("gain", "offset", "step"), [(1e-20, 0, 1), (1e20, 0, 1), (30, 3e4, 1e-7)])
def test_result_follows_intensity_scale_and_length_unit(gain, offset, step):
    f = noisy(5 * ramp_and_disc((40, 50))).astype(np.float32)
    weights = Weights(0.52 * gain * step**2, gain * step, 0.15 * step**2)
    scaled = solve(f * np.float32(gain) + np.float32(offset), weights, spacing=step)
    assert rms((scaled.image - offset) / gain - solve(f, TYPICAL).image) < 0.005


@needs_data
@pytest.mark.parametrize("name", ["Confocal_FISH_1", "TwoPhoton_MICE_1", "WideField_BPAE_G_1"])
@pytest.mark.parametrize("weights", [TYPICAL, Weights(5, 2, 0.1)])
def test_default_accuracy_on_real_frames(name, weights):
    frame = fmd(name).astype(np.float32)
    f = (frame / rms(frame - fmd(name, "clean")))[100:357, 90:390].astype(np.float32)
    assert rms(solve(f, weights).image - solve(f.astype(float), weights, tol=2e-5).image) < 0.01


def test_warns_when_it_runs_out_of_iterations():
    with pytest.warns(ConvergenceWarning, match="after 2 iterations"):
        solution = solve(noisy(np.zeros((20, 30))), TYPICAL, max_iter=2)
    assert not solution.converged


@pytest.mark.parametrize("method", ["joint", "alternating", "two-step", "rof"])
def test_callback_sees_the_history_and_can_stop(method):
    seen = []

    def watch(progress):
        seen.append(progress)
        return len(seen) == 3

    solution = solve(noisy(np.zeros((12, 15))), TYPICAL, method=method, callback=watch)
    assert solution.history == tuple(seen)
    assert (len(seen), solution.converged) == (3, False)
    assert (solution.energy, solution.gap) == (seen[-1].energy, seen[-1].gap)


def test_callback_does_not_change_the_result():
    f = noisy(5 * ramp_and_disc((40, 50)))
    assert np.array_equal(solve(f, TYPICAL).image, solve(f, TYPICAL, callback=lambda _: None).image)


def test_iterations_allocate_no_arrays():
    f = noisy(np.zeros((200, 300))).astype(np.float32)
    solve(f, TYPICAL)
    growth = []

    def watch(_):
        current, peak = tracemalloc.get_traced_memory()
        growth.append(peak - current)
        tracemalloc.reset_peak()

    tracemalloc.start()
    try:
        solve(f, TYPICAL, callback=watch)
    finally:
        tracemalloc.stop()
    assert max(growth[1:]) < f.nbytes / 20


@pytest.mark.parametrize(
    ("f", "options", "cause"),
    [
        (np.full((4, 5), np.nan), {}, "NaN"),
        (np.zeros((2, 2, 2, 2)), {}, "2 or 3 dimensions"),
        (np.zeros((4, 5)), {"spacing": (1, 0)}, "spacing"),
        (np.zeros((4, 5)), {"spacing": (1, 1, 1)}, "spacing"),
        (np.zeros((4, 5)), {"method": "tgv"}, "method"),
        (np.zeros((4, 5)), {"tol": -1}, "tol"),
        (np.zeros((4, 5)), {"max_iter": 0}, "max_iter"),
    ],
)
def test_refusals(f, options, cause):
    with pytest.raises(ValueError, match=cause):
        solve(f, TYPICAL, **options)


@pytest.mark.parametrize("values", [(-1, 1, 1), (1, np.nan, 1), (1, 1, np.inf), (1, 1, 1, 0)])
def test_weights_are_validated(values):
    with pytest.raises(ValueError, match="must be finite"):
        Weights(*values)
