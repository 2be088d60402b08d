"""The model in CVXPY, written from its definition and sharing no code with the package."""

from functools import reduce

import cvxpy as cp
import numpy as np
from scipy import fft, sparse

FLOOR = 0.08  # of the blur, as docs/model.md states it


class Oracle:
    def __init__(self, f, weights, spacing=None):
        self.shape, self.f, self.w = f.shape, f.ravel().astype(float), weights
        self.spacing = spacing or (1,) * f.ndim
        self.axes = range(f.ndim)

    def _along(self, axis, rows, offsets):
        size = self.shape[axis]
        matrix = sparse.lil_matrix((size, size))
        for i in rows:
            matrix[i, i + offsets[0]], matrix[i, i + offsets[1]] = -1, 1
        factors = [matrix if k == axis else sparse.eye(n) for k, n in enumerate(self.shape)]
        return reduce(sparse.kron, factors).tocsr() / self.spacing[axis]

    def forward(self, axis):
        return self._along(axis, range(self.shape[axis] - 1), (0, 1))

    def backward(self, axis):
        return self._along(axis, range(1, self.shape[axis] - 1), (-1, 0))

    def gradient(self, image):
        return [self.forward(k) @ image for k in self.axes]

    def field_terms(self, n):
        rows = [
            (self.backward(m) if m == k else self.forward(m)) @ n[k]
            for k in self.axes
            for m in self.axes
        ]
        misfit = sum(cp.sum_squares(a - b) for a, b in zip(n, self.gradient(self.f), strict=True))
        return self.w.alpha * cp.sum(cp.norm(cp.vstack(rows), axis=0)) + self.w.eta1 / 2 * misfit

    def coupling(self, u, n):
        rows = [a - b for a, b in zip(self.gradient(u), n, strict=True)]
        return self.w.beta * cp.sum(cp.norm(cp.vstack(rows), axis=0))

    def image_term(self, u):
        return self.w.eta2 / 2 * cp.sum_squares(u - self.f)

    def total(self, u, n):
        return self.field_terms(n) + self.coupling(u, n) + self.image_term(u)

    def energy(self, image, field):
        flat = [cp.Constant(part.ravel().astype(float)) for part in (image, *field)]
        return float(self.total(flat[0], flat[1:]).value)

    def _minimise(self, objective):
        return cp.Problem(cp.Minimize(objective)).solve(solver="CLARABEL")

    def joint(self, curl_free=True):
        u = cp.Variable(self.f.size)
        free = [cp.Variable(self.f.size) for _ in self.axes]
        n = self.gradient(free[0]) if curl_free else free
        return self._minimise(self.total(u, n)), u.value.reshape(self.shape)

    def field_step(self, image=None):
        """Sub-problem 1 or, without an image, step 1 of the two-step model."""
        n = self.gradient(cp.Variable(self.f.size))
        tie = 0 if image is None else self.coupling(image.ravel(), n)
        self._minimise(self.field_terms(n) + tie)
        return np.reshape([part.value for part in n], (-1, *self.shape))

    def image_step(self, field):
        u = cp.Variable(self.f.size)
        value = self._minimise(self.coupling(u, [n.ravel() for n in field]) + self.image_term(u))
        return value, u.value.reshape(self.shape)


class MicroscopeOracle(Oracle):
    """The same terms on a latent image behind a blur, steered and weighted at each pixel."""

    def __init__(self, f, weights, spacing, blur, knee, angle, along, across, factors):
        super().__init__(f, weights, spacing)
        self.knee, self.along, self.across = knee, along.ravel(), across.ravel()
        self.angle, self.factors = angle.ravel(), factors.reshape(2, -1)
        gaussians = []
        for size, step in zip(f.shape, spacing, strict=True):
            basis = fft.dct(np.eye(size), norm="ortho", axis=0)
            passed = np.exp(-((np.pi * np.arange(size) / size * blur / step) ** 2) / 2)
            gaussians.append(basis.T * passed @ basis)
        self.blur = FLOOR * np.eye(f.size) + (1 - FLOOR) * reduce(np.kron, gaussians)

    def second(self, k, m):
        return -self.forward(k).T @ self.forward(k) if k == m else self.forward(k) @ self.forward(m)

    def steered_hessian(self, g):
        *depth, y, x = self.axes
        normal = {x: np.cos(self.angle), y: np.sin(self.angle)}
        tangent = {x: -normal[y], y: normal[x]}

        def between(a, b):
            return sum(cp.multiply(a[k] * b[m], self.second(k, m) @ g) for k in a for m in b)

        rows = [
            cp.multiply(self.along, between(tangent, tangent)),
            cp.multiply(self.across, between(normal, normal)),
            2**0.5 * between(tangent, normal),
        ]
        for z in depth:
            rows += [self.second(z, z) @ g, *(2**0.5 * self.second(z, k) @ g for k in (y, x))]
        return cp.norm(cp.vstack(rows), axis=0)

    def latent_total(self, x, g):
        bends = cp.huber(self.steered_hessian(g), self.knee) / (2 * self.knee)
        jumps = cp.norm(cp.vstack(self.gradient(x - g)), axis=0)
        misfit = sum(cp.sum_squares(part) for part in self.gradient(self.blur @ g - self.f))
        return (
            self.w.alpha * self.factors[0] @ bends
            + self.w.beta * self.factors[1] @ jumps
            + self.w.eta1 / 2 * misfit
            + self.image_term(self.blur @ x)
        )

    def energy(self, image, potential):
        latent = (np.linalg.solve(self.blur, part.ravel()) for part in (image, potential))
        return float(self.latent_total(*map(cp.Constant, latent)).value)

    def joint(self):
        x, g = cp.Variable(self.f.size), cp.Variable(self.f.size)
        return self._minimise(self.latent_total(x, g)), (self.blur @ x.value).reshape(self.shape)
