"""Fit the constants of the rule and the guide on a training set, and score the images outside it.

The loss is each image's log squared error, with penalties for harm, for specks, for faint spots
that lose their light, and for iterations. Gauss-Newton steps start from the values in the source.
Nothing is written: copy what is printed, rounded, and check it with the other benchmarks.
"""

import argparse
from collections import defaultdict
from collections.abc import Iterator
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import cache, partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
import specimens
from common import TRAINING, Pair, cameras, fmd, header, row, w2s
from fitting import Constants, constants_of, set_constants
from measures import peak_heights, photons, spot_grid
from scipy.ndimage import gaussian_filter

from napari_tvstokes import NoiseModel, estimate_noise
from napari_tvstokes.fit import rule
from napari_tvstokes.options.settings import Settings
from napari_tvstokes.pipeline import guide, structure_tensor
from napari_tvstokes.pipeline.pipeline import Request
from napari_tvstokes.stack.planning import fit_stack

# What each group of images counts for. FMD's references hold some of the frame's own noise.
SHARES = {"cameras": 2, "W2S": 2, "FMD": 1.2, "binned": 2, "drawn": 0.5, "dim": 0.3}
SHARES |= {"crowded": 0.4, "puncta": 0.3, "grainy": 0.3, "charts": 0.06, "spots": 0.1}
SHARES |= {"rows of spots": 0.15, "wide-field": 0.3}
OPTIONS = {
    "microscope": {},
    "plain": {"model": "plain"},
    "two-step": {"method": "two-step"},
    "rof": {"method": "rof"},
}
FITTED = {
    "microscope": {
        guide: """_BROAD_WIDTH _BROAD_LIMIT _EMPTY_GAIN _BUSY_WINDOW _BUSY_POWER _ALPHA_FLOOR
            _FLOOR_POWER _BETA_FLOOR _SPOT_LIMIT _SPOT_LIMIT_PER_SURROUNDING _SPOT_GAIN _FINE_WIDTH
            _QUIET_LIMIT _QUIET_POWER _MOST_GRAIN _SMOOTH_SHARE _ALPHA_GAIN _BETA_GAIN
            _ETA1_PER_BLUR _GRAIN_LIMIT _GRAIN_POWER""",
        rule: """_FINE_WIDTH _USUAL_RATIO _PER_PIXEL_HESSIAN _MOST_PIXEL_HESSIAN _SMOOTH_SHARE
            _CLEAR_HESSIAN _BLUR""",
    },
    "plain": {rule: "_JOINT _FAINT_HESSIAN _SHARPNESS_POWER _COARSE_POWER"},
    "two-step": {rule: "_TWO_STEP_BETA"},
    "rof": {rule: "_ROF_BETA"},
}
# Values at which a constant does nothing.
NEUTRAL = {
    "guide._EMPTY_GAIN": 1,
    "guide._TEXTURE_GAIN": 0,
    "guide._BUSY_POWER": 0,
    "guide._ALPHA_FLOOR": 1e-3,
    "guide._FLOOR_POWER": 0,
    "guide._SPOT_LIMIT_PER_SURROUNDING": 0,
    "guide._SPOT_GAIN": 0,
    "guide._BETA_FLOOR": 0,
    "guide._BETA_POWER": 0,
    "guide._QUIET_LIMIT": 1e-3,
    "guide._QUIET_POWER": 0,
    "guide._MOST_GRAIN": 1,
    "guide._GRAIN_LIMIT": 1,
    "guide._SMOOTH_SHARE": 0,
    "guide._AT_BORDER": 1,
    "guide._KNEE.0": 1e-3,
    "rule._PER_PIXEL_HESSIAN": 0,
    "rule._SMOOTH_SHARE": 0,
    "rule._ABSTAINING": 1e6,  # the blur is then the same for all
    "structure_tensor._SLOPE_SHARE": 0,
    "structure_tensor._FAINTEST": 1e-6,
    "structure_tensor._NEAR_SHARE": 0,
    "structure_tensor._ALONG_GAIN": 0,
    "structure_tensor._ACROSS_GAIN": 0,
    "structure_tensor._BROAD_SLOPE_SHARE": 0,
}
# Two-step trades specks against error far more steeply, and ROF is there to show them.
SPECK_COST = {"microscope": 400, "plain": 400, "two-step": 4000, "rof": 0}
NUDGE = 0.12  # of a constant's logarithm; a smaller one would measure where each solve stopped
SPOTS = {3: 0.88, 10: 0.92, 25: 0.95}  # photons beneath them, and the share of the peak to keep


class Case(NamedTuple):
    """An image with its truth and its measured noise."""

    group: str
    is_training: bool
    noisy: np.ndarray
    truth: np.ndarray
    noise: NoiseModel


def real_cases(data: Path) -> Iterator[tuple[str, bool, np.ndarray, np.ndarray]]:
    """Return the real pairs as recorded, binned, and as crowded truths."""
    groups = {"cameras": cameras(data), "W2S": w2s(data), "FMD": fmd(data, "*_1")}
    groups["FMD"] = [*groups["FMD"], *fmd(data, "Confocal_BPAE_G_2")]  # the most prone to specks
    pairs: list[tuple[str, Pair]] = [(name, p) for name, each in groups.items() for p in each]
    for group, pair in pairs:
        is_training = pair.name in TRAINING
        is_correlated = pair.name.startswith("WideField")
        yield "wide-field" if is_correlated else group, is_training, pair.noisy, pair.truth
        if not is_correlated:
            for side in (2, 3, 4):
                noisy, truth = (specimens.binned(a, side) for a in (pair.noisy, pair.truth))
                yield "binned", is_training, noisy, truth
        if group == "FMD":
            truth = specimens.binned(pair.clean, 2)
            for peak in (300, 3000, 30000):
                shot = specimens.detected(5 + peak * truth / truth.max())
                yield "crowded", is_training, shot.noisy, shot.clean


def simulated_cases(seed: int) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Draw one set of simulated images."""
    for number in range(20):
        shot = specimens.drawn_at_random(20 * seed + number)[1]
        yield "drawn", shot.noisy[0], shot.clean[0]
    for detector, level in product(specimens.PULSES, (0.03, 0.3, 2)):
        yield "dim", *specimens.dim_cells(level, detector, seed=seed)[:2]
    for (kind, optics), peak in product((("spots", 1.3), ("fibres", 0.9)), (30, 1000)):
        clean = 5 + peak * specimens.scene(kind, 1 / 40, optics, (128, 128), seed)
        yield "puncta", *specimens.detected(clean, seed=seed)[:2]
    for optics, peak in ((0.5, 1000), (1, 300), (1, 10000)):
        clean = peak * (0.1 + specimens.scene("spots", 0.005, optics, (160, 160), seed))
        yield "puncta", *specimens.detected(clean, seed=seed)[:2]
    for kind, (width, peak) in product(("mixture", "spots"), ((0.5, 10), (0.7, 30))):
        clean = peak * specimens.scene(kind, 0.004, 2 * width + 0.5, seed=seed)
        yield "grainy", specimens.grainy(clean, width, seed), clean
    for kind, height in product(("squares", "bars"), (10, 40)):
        clean = height * specimens.chart(kind)
        yield "charts", specimens.grainy(clean, 0, seed), clean
    for ground in SPOTS:
        clean = ground + 4 * ground**0.5 * spot_grid((256, 256))
        yield "spots", photons(clean, seed), clean
    for width in (1.2, 1.5):
        y, x = np.indices((512, 256))
        squares = (y % 64 - 16) ** 2 + (x % 32 - 16) ** 2
        clean = 10 + 4 * 10**0.5 * np.exp(-squares / (2 * width**2))
        yield "rows of spots", photons(clean, seed), clean


def variance_ratio(case: Case) -> float:
    """Return the measured variance of the noise over the true one."""
    return np.mean(case.noise.sigma(case.truth) ** 2) / np.mean((case.noisy - case.truth) ** 2)


@cache
def cases(data: Path) -> list[Case]:
    """Load the images, but for those whose noise is misjudged beyond what weights can mend."""
    simulated = (
        (group, seed == 0, noisy, truth)
        for seed in (0, 1)
        for group, noisy, truth in simulated_cases(seed)
    )
    found = (Case(*each, estimate_noise(each[2])) for each in (*real_cases(data), *simulated))
    return [case for case in found if 0.3 < variance_ratio(case) < 3]


def penalties(case: Case, result: np.ndarray, iterations: int, model: str) -> list[float]:
    """Return the roots of what is added to an image's loss."""
    share = np.mean((result - case.truth) ** 2) / np.mean((case.noisy - case.truth) ** 2)
    found = [0.2 * np.sqrt(iterations / 20), 0.0, 0.0, 20 * max(np.log(share), 0)]
    if case.group in ("cameras", "FMD"):
        sigma = np.sqrt(gaussian_filter(np.square(case.noisy - case.truth), 6)) + 1e-9
        lone = np.clip(peak_heights(result) / sigma - 0.25, 0, 0.5)
        found[1] = np.sqrt(SPECK_COST[model] * np.mean(lone))
    if case.group == "spots" and model == "microscope":
        ground = round(case.truth.min())
        kept, given, true = (
            (image - float(ground)).reshape(8, 32, 8, 32)
            for image in (result, case.noisy, case.truth)
        )
        peak, light = np.s_[:, 16, :, 16], np.s_[:, 12:21, :, 12:21]
        found[1] = 20 * min(kept[peak].sum() / true[peak].sum() - SPOTS[ground], 0)
        found[2] = 25 * min(kept[light].sum() / given[light].sum() - 0.96, 0)
    if case.group == "rows of spots" and model == "microscope":
        kept, given = (
            (a - 10.0).reshape(8, 64, 8, 32)[:, 12:21, :, 12:21] for a in (result, case.noisy)
        )
        found[2] = 25 * (kept.sum() / given.sum() - 1)
    return found


def outcome(case: Case, model: str, constants: Constants) -> tuple[np.ndarray, np.ndarray]:
    """Denoise an image with some constants; give its errors and its penalties."""
    set_constants(constants, guide, rule, structure_tensor)
    plan = fit_stack(case.noisy, Settings(noise=case.noise, **OPTIONS[model])).plan
    result = plan.solve(case.noisy, plan.whole, Request())
    added = penalties(case, result.image, result.history[-1].iteration, model)
    return (result.image - case.truth).astype(np.float32).ravel(), np.array(added)


def score(data: Path, model: str, constants: Constants, number: int) -> tuple[float, float]:
    """Return an image's gain in dB, and its loss."""
    case = cases(data)[number]
    errors, added = outcome(case, model, constants)
    share = np.mean(errors**2) / np.mean((case.noisy - case.truth) ** 2)
    return -10 * np.log10(share), np.log(share) + added @ added


def derivatives(
    data: Path, model: str, constants: Constants, number: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return half the gradient of an image's loss in the constants' logarithms, and its Hessian."""
    case = cases(data)[number]
    errors, added = outcome(case, model, constants)
    size = np.linalg.norm(errors)
    residual, jacobian = np.r_[errors / size, added], []
    for name, value in constants.items():
        errors, added = outcome(case, model, constants | {name: value * np.exp(NUDGE)})
        jacobian.append((np.r_[errors / size, added] - residual) / NUDGE)
    return np.array(jacobian) @ residual, np.inner(jacobian, jacobian)


def fit(pool: Executor, data: Path, model: str, constants: Constants, rounds: int) -> Constants:
    """Take damped Gauss-Newton steps, each the best of a few lengths."""
    numbers = [k for k, case in enumerate(cases(data)) if case.is_training]
    groups = [cases(data)[k].group for k in numbers]
    shares = np.array([SHARES[group] / groups.count(group) for group in groups])

    def loss(trial: Constants) -> float:
        return shares @ [each[1] for each in pool.map(partial(score, data, model, trial), numbers)]

    for _ in range(rounds):
        parts = zip(*pool.map(partial(derivatives, data, model, constants), numbers), strict=True)
        gradient, hessian = (np.tensordot(shares, each, 1) for each in parts)
        trials = [constants]
        for damping, length in ((0.002, 2), (0.01, 1.5), (0.05, 1)):
            step = -length * np.linalg.solve(hessian + damping * np.eye(len(gradient)), gradient)
            values = np.array(list(constants.values())) * np.exp(step.clip(-0.7, 0.7))
            trials.append({n: float(f"{v:.3g}") for n, v in zip(constants, values, strict=True)})
        losses = list(map(loss, trials))
        print(f"Loss {losses[0]:.4f} to {min(losses):.4f}", flush=True)
        constants = trials[int(np.argmin(losses))]
    return constants


def gains(pool: Executor, data: Path, model: str, constants: Constants) -> dict[tuple, float]:
    """Return the mean gain of each group, within the training set and outside it."""
    found = defaultdict(list)
    scores = pool.map(partial(score, data, model, constants), range(len(cases(data))))
    for case, (gain, _) in zip(cases(data), scores, strict=True):
        found[case.group, case.is_training].append(gain)
    return {key: float(np.mean(values)) for key, values in found.items()}


def print_fit(pool: Executor, data: Path, model: str, rounds: int) -> None:
    """Print the constants and the gains, before and after."""
    before = {}
    for module, names in FITTED[model].items():
        before |= constants_of(module, *names.split())
    after = fit(pool, data, model, before, rounds)
    header("Constant", "In the source", "Fitted")
    for name in before:
        row(name, before[name], after[name])
    found = [gains(pool, data, model, constants) for constants in (before, after)]
    header("Gain, dB", "Training: source", "fitted", "Outside it: source", "fitted")
    for group in SHARES:
        row(group, *(f"{each[group, seen]:.2f}" for seen in (True, False) for each in found))


def print_neutral(pool: Executor, data: Path) -> None:
    """Print what each group of images loses with one constant at its neutral value."""
    modules = {"guide": guide, "rule": rule, "structure_tensor": structure_tensor}
    usual = {}
    for prefix, name, *_ in (each.split(".") for each in NEUTRAL):
        usual |= constants_of(modules[prefix], name)
    reference = gains(pool, data, "microscope", usual)
    header("Lost, dB", *SHARES)
    for name, value in NEUTRAL.items():
        found = gains(pool, data, "microscope", usual | {name: value})
        lost = ([reference[g, seen] - found[g, seen] for seen in (True, False)] for g in SHARES)
        row(f"{name} = {value}", *(f"{np.mean(each):+.2f}" for each in lost))


def main() -> None:
    """Fit one model's constants, or try each at a neutral value."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds fmd/, w2s/ and cameras/")
    parser.add_argument("--model", choices=OPTIONS, default="microscope")
    parser.add_argument("--rounds", type=int, default=4, help="0 only scores")
    parser.add_argument("--neutral", action="store_true", help="print what each constant earns")
    args = parser.parse_args()
    cases(args.data)  # once, before the workers start
    with ProcessPoolExecutor() as pool:
        if args.neutral:
            print_neutral(pool, args.data)
        else:
            print_fit(pool, args.data, args.model, args.rounds)


if __name__ == "__main__":
    main()
