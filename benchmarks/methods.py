"""Draw the pictures of docs/model.md: convergence, the staircase, and what each weight does."""

import warnings
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
from common import IMAGES

from napari_tvstokes import ConvergenceWarning, Weights, solve

Y, X = np.indices((128, 160))
CLEAN = (
    X / 8 + 8.0 * (np.hypot(Y - 60, X - 70) < 32) + 3 * np.sin(X / 2) * np.sin(Y / 2) * (Y > 103)
)
NOISY = CLEAN + np.random.default_rng(0).normal(size=CLEAN.shape)
WEIGHTS = Weights(3, 1.2, 0.1)


def save(name: str) -> None:
    """Write the current figure."""
    plt.savefig(IMAGES / name, dpi=80)
    plt.close()


def convergence() -> None:
    """Draw energy against time. ROF has no field, so it is shown against its own minimum."""
    gentle = Weights(0.52, 1, 0.15)  # the alternating method takes very long with a large alpha
    plt.figure(figsize=(8, 3.6), layout="constrained")
    for method in ("joint", "alternating", "two-step", "rof"):
        exact = solve(NOISY, gentle, method="rof" if method == "rof" else "joint", tol=1e-7)
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            history = solve(NOISY, gentle, method=method, tol=3e-4).history
        excess = [step.energy / (exact.energy - exact.gap) - 1 for step in history]
        plt.loglog([step.seconds for step in history], excess, ".-", label=method)
        print(f"{method}: {excess[-1]:.3%} above the minimum after {history[-1].seconds:.2f} s")
    plt.gca().set(xlabel="seconds", ylabel="energy above the minimum, relative")
    plt.legend()
    save("convergence.png")


def staircase() -> None:
    """Draw ROF beside TV-Stokes, with a profile through the disc."""
    results = {
        "ROF": solve(NOISY, WEIGHTS, method="rof").image,
        "TV-Stokes": solve(NOISY, WEIGHTS).image,
    }
    _, grid = plt.subplots(2, 3, figsize=(10, 4.6), layout="constrained", height_ratios=(3, 2))
    for (top, bottom), (title, image) in zip(
        grid.T, {"Noisy": NOISY, **results}.items(), strict=True
    ):
        top.imshow(image[:100], cmap="turbo", vmin=0, vmax=22)
        top.set(title=title, xticks=[], yticks=[])
        bottom.plot(CLEAN[60], color="0.7")
        bottom.plot(image[60])
    save("staircase.png")


def weights() -> None:
    """Draw the result with each weight a tenth and ten times as large."""
    _, grid = plt.subplots(2, 4, figsize=(11, 4.8), layout="constrained")
    for column, name in zip(grid.T, ("alpha", "beta", "eta1", "eta2"), strict=True):
        for axis, factor in zip(column, (0.1, 10), strict=True):
            value = factor * getattr(WEIGHTS, name)
            axis.imshow(
                solve(NOISY, replace(WEIGHTS, **{name: value})).image, cmap="gray", vmin=0, vmax=22
            )
            axis.set(title=f"{name} = {value:g}", xticks=[], yticks=[])
    save("weights.png")


if __name__ == "__main__":
    IMAGES.mkdir(exist_ok=True)
    convergence()
    staircase()
    weights()
