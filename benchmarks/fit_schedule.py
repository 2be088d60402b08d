"""Fit the penalties' curves in ``solver/schedule.py``, and score them on other frames.

The loss is the mean logarithm of the iterations, with a penalty for stopping far from the
minimiser. A seeded random search starts from the values in the source. Nothing is written.
"""

import argparse
from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from common import cameras, fmd, header, row, w2s
from fit_rule import TRAINING
from fitting import Constants, constants_of, set_constants
from measures import photons, rms
from specimens import binned, spots_in_company

from napari_tvstokes import choose_settings
from napari_tvstokes.noise.stabilise import stabilise
from napari_tvstokes.pipeline.guide import build_problem
from napari_tvstokes.pipeline.structure_tensor import GuideParameters, StructureTensor
from napari_tvstokes.solver import schedule
from napari_tvstokes.solver.methods import DEFAULT_TOL, minimise_jointly
from napari_tvstokes.solver.microscope import MicroscopeProblem
from napari_tvstokes.solver.problem import Problem
from napari_tvstokes.solver.progress import Monitor
from napari_tvstokes.solver.weights import Weights

RULES = {"plain": "_WITHOUT_BLUR", "microscope": "_WITH_BLUR"}
STRENGTHS = {"plain": (0.1, 1, 5, 20), "microscope": (0.3, 1, 1, 3)}
ALLOWED_RMS, ALLOWED_PEAK = 0.012, 0.15  # sigmas from the minimiser


class Case(NamedTuple):
    """A problem at unit noise, and its minimiser."""

    is_training: bool
    problem: Problem | MicroscopeProblem
    exact: np.ndarray


def solved(problem: Problem | MicroscopeProblem, tol: float) -> tuple[np.ndarray, int]:
    """Solve as `denoise` does; give the image and the iterations."""
    is_plain = isinstance(problem, Problem)
    monitor = Monitor(tol, 600, noise_energy=problem.f.size if is_plain else problem.noise_energy())
    return minimise_jointly(problem, monitor).image, monitor.history[-1].iteration


def images(data: Path) -> Iterator[tuple[bool, np.ndarray]]:
    """Return crops of real frames, some binned, and faint spots in frames that are mostly empty."""
    for number, pair in enumerate((*cameras(data), *w2s(data), *fmd(data, "*_1"))):
        image = pair.noisy if number % 4 else binned(pair.noisy, 2)
        top = len(image) // 2 - 64
        yield pair.name in TRAINING, image[top : top + 128, top : top + 128]
    for seed, (company, width) in enumerate(product(("empty", "haze"), (1.2, 1.3, 1.5))):
        yield width != 1.3, photons(spots_in_company(company, width)[0][:, :128], seed)


def problems(image: np.ndarray, model: str) -> Iterator[Problem | MicroscopeProblem]:
    """Pose an image at several strengths."""
    chosen = choose_settings(image, model=model)
    values, usual = stabilise(image.astype(np.float32), chosen.noise).values, chosen.weights
    for strength in STRENGTHS[model]:
        weights = Weights(strength * usual.alpha, strength * usual.beta, usual.eta1)
        if model == "plain":
            yield Problem(values, weights, (1.0, 1.0))
            continue
        tensor = StructureTensor(
            values, chosen.noise, (1.0, 1.0), GuideParameters(chosen.scale, chosen.blur, 1, 1)
        )
        yield build_problem(tensor, weights)


def scores(cases: list[Case], constants: Constants) -> np.ndarray:
    """Return each case's iterations, and its rms and largest distance from the minimiser."""
    set_constants(constants, schedule)
    found = ((case.exact, *solved(case.problem, DEFAULT_TOL)) for case in cases)
    return np.array(
        [(n, rms(image - exact), np.abs(image - exact).max()) for exact, image, n in found]
    )


def loss(cases: list[Case], constants: Constants) -> float:
    """Weigh the iterations against the distances."""
    iterations, typical, largest = scores(cases, constants).T
    too_far = np.log(np.maximum([typical / ALLOWED_RMS, largest / ALLOWED_PEAK], 1)).sum(axis=0)
    return float(np.mean(np.log(iterations) + too_far))


def fit(cases: list[Case], constants: Constants, trials: int) -> Constants:
    """Move a few constants at a time, and go on in a direction for as long as it helps."""
    rng, best, step = np.random.default_rng(0), loss(cases, constants), None
    for _ in range(trials):
        if step is None:
            step = rng.normal(0, 0.12, len(constants)) * (rng.random(len(constants)) < 0.2)
        values = np.round(list(constants.values()) + step, 2)
        trial = dict(zip(constants, values.tolist(), strict=True))
        if (found := loss(cases, trial)) < best:
            constants, best = trial, found
        else:
            step = None
    return constants


def main() -> None:
    """Print the constants and the scores, before and after."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds fmd/, w2s/ and cameras/")
    parser.add_argument("--model", choices=RULES, default="microscope")
    parser.add_argument("--trials", type=int, default=300, help="0 only scores")
    args = parser.parse_args()
    cases = [
        Case(is_training, problem, solved(problem, 1e-6)[0])
        for is_training, image in images(args.data)
        for problem in problems(image, args.model)
    ]
    training, others = ([c for c in cases if c.is_training == seen] for seen in (True, False))
    rule = f"schedule.{RULES[args.model]}"
    every = constants_of(schedule, RULES[args.model])
    before = {name: v for name, v in every.items() if v and name.startswith(f"{rule}.0")}
    after = fit(training, before, args.trials)
    header("Constant", "In the source", "Fitted")
    for name in before:
        row(name, before[name], after[name])
    header("Problems", "Constants", "Iterations", "From the minimiser, σ: rms", "at most")
    sets = {"Training": training, "Others": others}, {"source": before, "fitted": after}
    for (title, some), (kind, constants) in product(*(each.items() for each in sets)):
        row(title, kind, *(f"{mean:.3g}" for mean in scores(some, constants).mean(axis=0)))


if __name__ == "__main__":
    main()
