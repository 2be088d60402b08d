"""The largest eigenvalues of a symmetric matrix, by Lanczos's method with reorthogonalisation.

For the few that stand above the noise it takes a third of LAPACK's time, and releases the GIL.
"""

from functools import cache

import numpy as np

from ..base.arrays import Array
from ..kernels.jit import inlined, kernel


@inlined
def _add_rows(total: Array, rows: Array, weights: Array, count: int, sign: np.float32) -> None:
    """Add a weighted sum of rows. Unlike a dot product, this vectorises without reordering."""
    for number in range(count):
        row, weight = rows[number], sign * weights[number]
        for k in range(len(total)):
            total[k] += weight * row[k]


@kernel
def _fill_krylov_basis(matrix: Array, basis: Array, columns: Array, products: Array) -> None:
    """Start from the first row of `basis`. `columns` is its transpose, with a row of scratch.

    `products` gets the matrix times each row. All else starts at 0.
    """
    size, one = len(matrix), np.float32(1)
    for step in range(len(basis)):
        vector, overlaps = basis[step], columns[size, :step]
        for k in range(size if step else 0):
            vector[k] = products[step - 1, k]
        for _ in range(2):  # once leaves too much in float32
            for k in range(step):
                overlaps[k] = 0
            _add_rows(overlaps, columns, vector, size, one)
            _add_rows(vector, basis, overlaps, step, -one)
        squared = 1e-40
        for k in range(size):
            squared += vector[k] * vector[k]
        scale = 1 / np.sqrt(squared)
        for k in range(size):
            vector[k] = columns[k, step] = vector[k] * scale
        _add_rows(products[step], matrix, vector, size, one)


@cache
def _start(size: int) -> Array:
    return np.random.default_rng(0).normal(size=size)


def largest_eigenpairs(matrix: Array, count: int) -> tuple[Array, Array]:
    """Return eigenvalues in falling order, and their vectors as columns, for a float32 matrix."""
    basis, products = np.zeros((2, min(2 * count, len(matrix)), len(matrix)), np.float32)
    basis[0] = _start(len(matrix))
    _fill_krylov_basis(matrix, basis, np.zeros((len(matrix) + 1, len(basis)), np.float32), products)
    values, vectors = np.linalg.eigh(basis @ products.T)
    return values[::-1][:count], basis.T @ vectors[:, ::-1][:, :count].copy()
