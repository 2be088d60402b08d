"""The kernels against the same ADMM in plain NumPy, which takes over if they do not compile."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from measures import photons, rms
from scenes import blobs, noisy, ramp_and_disc

from napari_tvstokes import Weights, denoise, solve
from napari_tvstokes.kernels import derivatives, fallback, outlier_scores, smooth
from napari_tvstokes.kernels.steered import Guide
from napari_tvstokes.solver.admm import run_admm
from napari_tvstokes.solver.microscope import MicroscopeProblem
from napari_tvstokes.solver.problem import Problem
from napari_tvstokes.solver.progress import Monitor
from napari_tvstokes.solver.reference import ReferenceAdmm

WEIGHTS = Weights(0.8, 0.9, 0.3, 1.5)
WITH_FALLBACK = run_admm, derivatives.differentiate, outlier_scores._score_line, smooth._pass


def problems(shape, spacing):
    rng = np.random.default_rng(0)
    f, angle = noisy(6 * ramp_and_disc(shape)), rng.uniform(0, 2 * np.pi, shape)
    along, across = rng.uniform(1, 3, shape), rng.uniform(0.01, 1, shape)
    guide = Guide(np.cos(angle), np.sin(angle), along, across, *rng.uniform(0.3, 3, (2, *shape)))
    return {
        "plain": Problem(f, WEIGHTS, spacing),
        "local": Problem(f, WEIGHTS, spacing, guide.factor),
        "no eta1": Problem(f, replace(WEIGHTS, eta1=0), spacing),
        "rof": Problem(f, WEIGHTS, spacing),
        "microscope": MicroscopeProblem(f, WEIGHTS, spacing, 0.9, 0.05, guide),
    }


@pytest.mark.parametrize("kind", ["plain", "local", "no eta1", "rof", "microscope"])
@pytest.mark.parametrize(("shape", "spacing"), [((30, 45), (1, 1.3)), ((5, 12, 18), (2, 1, 1))])
def test_the_kernels_find_the_minimiser_of_the_reference(shape, spacing, kind):
    problem, monitors = problems(shape, spacing)[kind], (Monitor(1e-5, 5000), Monitor(1e-5, 5000))
    fast = run_admm(problem, monitors[0], field_is_fixed=kind == "rof").outcome()
    reference = ReferenceAdmm(problem, field_is_fixed=kind == "rof")
    reference.run(monitors[1])
    ours, theirs = (monitor.history[-1] for monitor in monitors)
    assert fast.converged
    assert reference.converged
    assert ours.energy == pytest.approx(theirs.energy, rel=1.1e-5)
    assert ours.energy - ours.gap <= theirs.energy
    assert theirs.energy - theirs.gap <= ours.energy
    assert rms(fast.image - reference.outcome().image) < 0.003


@pytest.fixture
def without_kernels(monkeypatch):
    return lambda: monkeypatch.setattr(fallback, "failed", {f.__wrapped__ for f in WITH_FALLBACK})


@pytest.mark.parametrize("method", ["joint", "two-step", "rof"])
def test_each_method_runs_on_the_reference(method, without_kernels):
    image = noisy(6 * ramp_and_disc((31, 41)))
    expected = solve(image, WEIGHTS, method=method)
    without_kernels()
    found = solve(image, WEIGHTS, method=method)
    assert found.converged
    assert found.energy == pytest.approx(expected.energy, rel=0.01)
    assert rms(found.image - expected.image) < 0.02


@pytest.mark.parametrize("couple", ["YX", "ZYX", "TYX"])
def test_the_whole_pipeline_runs_without_traced_kernels(couple, without_kernels):
    image = photons(blobs((3, 40, 50)))
    image[1, 20, 20] = 5000
    expected = denoise(image, couple=couple, tol=2e-4)
    without_kernels()
    assert rms(denoise(image, couple=couple, tol=2e-4) - expected) < 0.02 * np.sqrt(image.mean())


def test_a_numba_without_its_private_parts_gives_one_warning_and_a_result():
    code = """
import warnings, numba.core.caching, numpy as np
numba.njit(lambda: 0)()  # Numba itself must still find them
del numba.core.caching.FunctionCache
from napari_tvstokes import denoise
from napari_tvstokes.kernels import tracing
tracing.import_module = lambda name: __import__(name + "_renamed")
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    result = denoise(np.random.default_rng(0).poisson(20, (40, 50)))
print(result.std() < 1, *(each.message for each in caught), sep="\\n")
"""
    is_denoised, warning = subprocess.check_output(
        [sys.executable, "-c", code], text=True
    ).splitlines()
    assert is_denoised == "True"
    assert warning.startswith("The fast kernels do not compile")
