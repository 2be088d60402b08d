"""The discrete operators of the model in plain NumPy, for any number of dimensions.

These define the discretisation; the kernels in `kernels` are a fused form of them.
"""

from collections.abc import Sequence
from functools import lru_cache, reduce

import numpy as np

from ..base.arrays import Array
from ..kernels.frequencies import laplacian_eigenvalues


def _along(axis: int, start: int | None, stop: int | None) -> tuple[slice, ...]:
    return (*[slice(None)] * axis, slice(start, stop))


def _difference(values: Array, axis: int, step: float, out: Array) -> None:
    head = _along(axis, None, -1)
    np.subtract(values[_along(axis, 1, None)], values[head], out=out[head])
    if step != 1:
        out /= step


def _add_difference_adjoint(values: Array, axis: int, step: float, out: Array) -> None:
    flux = values[_along(axis, None, -1)] / step
    out[_along(axis, None, -1)] -= flux
    out[_along(axis, 1, None)] += flux


def difference(values: Array, axis: int, step: float) -> Array:
    """Take forward differences along one axis, 0 at the last index."""
    result = np.zeros_like(values)
    _difference(values, axis, step, result)
    return result


def difference_adjoint(values: Array, axis: int, step: float) -> Array:
    """Apply the adjoint of `difference`."""
    result = np.zeros_like(values)
    _add_difference_adjoint(values, axis, step, result)
    return result


def in_pixels(spacing: Sequence[float]) -> tuple[float, ...]:
    """Return a spacing in units of the finest step within a plane."""
    return tuple(step / min(spacing[-2:]) for step in spacing)


def gradient(image: Array, spacing: Sequence[float]) -> Array:
    """Take forward differences, 0 at the last index; the component comes first."""
    result = np.zeros((image.ndim, *image.shape), image.dtype)
    for axis, step in enumerate(spacing):
        _difference(image, axis, step, result[axis])
    return result


def gradient_adjoint(field: Array, spacing: Sequence[float]) -> Array:
    """Apply the adjoint of `gradient`: the negative divergence."""
    result = np.zeros_like(field[0])
    for axis, step in enumerate(spacing):
        _add_difference_adjoint(field[axis], axis, step, result)
    return result


def jacobian(field: Array, spacing: Sequence[float]) -> Array:
    """Differentiate component k along axis l, as entry (k, l). A ramp's is 0 to the border."""
    result = np.zeros((len(field), *field.shape), field.dtype)
    for k, component in enumerate(field):
        for axis, step in enumerate(spacing):
            if axis == k:
                inner = result[k, k][_along(k, 1, None)]
                _difference(component[_along(k, None, -1)], k, step, inner)
            else:
                _difference(component, axis, step, result[k, axis])
    return result


def jacobian_adjoint(tensor: Array, spacing: Sequence[float]) -> Array:
    """Apply the adjoint of `jacobian`."""
    result = np.zeros_like(tensor[0])
    for k, component in enumerate(result):
        for axis, step in enumerate(spacing):
            if axis == k:
                inner = tensor[k, k][_along(k, 1, None)]
                _add_difference_adjoint(inner, k, step, component[_along(k, None, -1)])
            else:
                _add_difference_adjoint(tensor[k, axis], axis, step, component)
    return result


def magnitude(values: Array, ndim: int) -> Array:
    """Take the Euclidean or Frobenius norm at each pixel of an `ndim`-dimensional grid."""
    components = values.reshape(-1, *values.shape[-ndim:])
    return np.sqrt(np.einsum("k...,k...->...", components, components))


@lru_cache(maxsize=2)
def _inverse_laplacian(
    shape: tuple[int, ...], spacing: tuple[float, ...], dtype: np.dtype
) -> Array:
    eigenvalues = reduce(np.add.outer, map(laplacian_eigenvalues, shape, spacing))
    eigenvalues.flat[0] = np.inf
    return (1 / eigenvalues).astype(dtype)


def solve_poisson(source: Array, spacing: Sequence[float]) -> Array:
    """Apply the pseudo-inverse of the negative Neumann Laplacian."""
    from scipy import fft  # slow to import, and the default method does without

    spectrum = fft.dctn(source, norm="ortho")
    spectrum *= _inverse_laplacian(source.shape, tuple(spacing), spectrum.dtype)
    return fft.idctn(spectrum, norm="ortho", overwrite_x=True)


def project(field: Array, spacing: Sequence[float]) -> Array:
    """Apply the orthogonal projector onto curl-free fields."""
    return gradient(solve_poisson(gradient_adjoint(field, spacing), spacing), spacing)
