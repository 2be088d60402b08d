"""The public way to minimise the model on one array."""

import warnings
from collections.abc import Callable, Sequence
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from ..base.arrays import check_real, working_dtype
from .checks import check_method, checked_spacing
from .methods import DEFAULT_MAX_ITER, DEFAULT_TOL, minimise
from .operators import gradient
from .problem import Problem
from .progress import ConvergenceWarning, Monitor, Progress, Solution
from .weights import Weights, checked_number


def solve(
    f: ArrayLike,
    weights: Weights,
    *,
    method: str = "joint",
    spacing: float | Sequence[float] | None = None,
    tol: float = DEFAULT_TOL,
    max_iter: int = DEFAULT_MAX_ITER,
    callback: Callable[[Progress], object] | None = None,
) -> Solution:
    """Minimise the single-step TV-Stokes energy for one image or volume.

    Finds the image ``u`` and the curl-free field ``n`` that minimise
    ``alpha Σ|∇n| + beta Σ|∇u − n| + eta1/2 ‖n − ∇f‖² + eta2/2 ‖u − f‖²``.
    For stacks, real noise or automatic weights, use `denoise`.

    Parameters
    ----------
    f : array_like
        A finite 2D or 3D array, in its own units. float64 and integers wider than 16 bits give
        a float64 result, all else float32.
    weights : Weights
        The weights, in the units of `f`.
    method : {"joint", "alternating", "two-step", "rof"}
        "joint" reaches the minimum. "alternating" is the paper's algorithm, which can stall
        above it. "two-step" is the earlier model that smooths the field first. These three
        report the energy above and its gap. "rof" is plain total variation: it uses only `beta`
        and `eta2`, reports that model's energy, and gives the image's gradient as the field.
    spacing : float or sequence of float, optional
        The distance between pixels along each axis; 1 by default.
    tol : float
        Stop when the duality gap is at most this share of the energy; less, down to 1e-5, if
        the energy is mostly the image's and not its noise's. The two-step method applies it to
        each step. The default lands within about 1% of the noise level, rms.
    max_iter : int
        The most iterations; sweeps for the alternating method.
    callback : callable, optional
        Called after each step with a record of ``iteration``, ``energy``, ``gap`` and
        ``seconds``. Returning true stops the solve. With a callback the gap is measured at every
        step, which doubles the time; without, only near the end.

    Returns
    -------
    Solution
        The image and field, with their energy, gap and history.

    Warns
    -----
    ConvergenceWarning
        If the solve ends above the tolerance, unless the callback stopped it.

    Examples
    --------
    >>> import numpy as np
    >>> noisy = np.random.default_rng(0).normal(size=(40, 50))
    >>> solution = solve(noisy, Weights(0.5, 1, 0.15))
    >>> solution.converged, solution.field.shape
    (True, (2, 40, 50))
    """
    array = np.asarray(f)
    check_real(array.shape, array.dtype)
    if array.ndim > 3:
        raise ValueError(f"solve takes 2 or 3 dimensions, not {array.ndim}; denoise takes stacks.")
    if not isinstance(weights, Weights):
        raise TypeError(f"weights must be Weights(alpha, beta, eta1), not {weights!r}.")
    check_method(method, weights)
    if not isinstance(max_iter, Integral) or max_iter < 1:
        raise ValueError(f"max_iter must be a whole number from 1, not {max_iter!r}.")
    steps = checked_spacing(1.0 if spacing is None else spacing, array.ndim)
    tol = checked_number("tol", tol)
    array = np.asarray(array, working_dtype(array.dtype), order="C")
    if not np.isfinite(array).all():
        raise ValueError("The image has NaN or infinite pixels; denoise works around them.")

    problem = Problem(array, weights, steps)
    monitor = Monitor(tol, int(max_iter), callback, noise_energy=problem.noise_energy())
    image, potential, converged = minimise(problem, method, monitor)
    last = monitor.history[-1]
    if not converged and not monitor.stopped:
        stalled = method == "alternating" and last.iteration < max_iter
        warnings.warn(
            f"The {method} method ended after {last.iteration} iterations with a gap of "
            f"{last.gap:.3g} at an energy of {last.energy:.6g}. "
            + ("It stalled; method='joint' does not." if stalled else "Raise max_iter or tol."),
            ConvergenceWarning,
            stacklevel=2,
        )
    field = gradient(potential, steps).astype(array.dtype, copy=False)
    return Solution(
        image, field, last.energy, last.gap, last.iteration, converged, tuple(monitor.history)
    )
