import numpy as np
import pytest

from napari_tvstokes.solver import operators as op

GRIDS = [((7, 11), (1, 1)), ((1, 9), (1, 2)), ((4, 6, 5), (2.5, 0.7, 1.1))]
rng = np.random.default_rng(0)


@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
def test_adjoints(shape, spacing):
    d = len(shape)
    image, field, tensor = (rng.normal(size=(*lead, *shape)) for lead in ((), (d,), (d, d)))
    assert np.vdot(op.gradient(image, spacing), field) == pytest.approx(
        np.vdot(image, op.gradient_adjoint(field, spacing))
    )
    assert np.vdot(op.jacobian(field, spacing), tensor) == pytest.approx(
        np.vdot(field, op.jacobian_adjoint(tensor, spacing))
    )


@pytest.mark.parametrize(("shape", "spacing"), GRIDS)
def test_projector_is_orthogonal_and_keeps_gradients(shape, spacing):
    a, b = rng.normal(size=(2, len(shape), *shape))
    projected = op.project(a, spacing)
    assert np.allclose(op.project(projected, spacing), projected)
    assert np.vdot(projected, b) == pytest.approx(np.vdot(a, op.project(b, spacing)))
    gradient = op.gradient(a[0], spacing)
    assert np.allclose(op.project(gradient, spacing), gradient)
