"""Curvatures and bias from plain arrays, against geometry and brute force."""

import numpy as np
from pytest import approx

from plantfit_service.inference.curvature import box_bias, curvatures


def test_a_circle_at_constant_speed_has_only_intrinsic_curvature():
    found = curvatures(np.array([[0.0], [4.0]]), np.array([[[-4.0]], [[0.0]]]), radius=2.0)
    assert (found.max_intrinsic, found.rms_intrinsic) == approx((0.5, 0.5))
    assert found.max_parameter_effects == approx(0)


def test_maxima_and_means_agree_with_a_sweep_of_all_directions():
    random = np.random.default_rng(1)
    for _ in range(10):
        jacobian, hessians = random.normal(size=(7, 2)) * [1e-6, 1e5], random.normal(size=(7, 2, 2))
        hessians = (hessians + hessians.swapaxes(1, 2)) * np.outer([1e-6, 1e5], [1e-6, 1e5])
        angles = np.linspace(0, np.pi, 5000, endpoint=False)
        steps = np.linalg.solve(np.linalg.cholesky(jacobian.T @ jacobian).T, [np.cos(angles), np.sin(angles)])
        accelerations = np.einsum("ipq,pk,qk->ik", hessians, steps, steps)
        along = jacobian @ np.linalg.solve(jacobian.T @ jacobian, jacobian.T @ accelerations)
        effects, intrinsic = np.linalg.norm(along, axis=0), np.linalg.norm(accelerations - along, axis=0)
        found = curvatures(jacobian, hessians, 1.0)
        assert (found.max_parameter_effects, found.max_intrinsic) == approx((effects.max(), intrinsic.max()), rel=1e-5)
        assert found.rms_parameter_effects == approx(np.sqrt(np.mean(effects**2)))
        assert found.rms_intrinsic == approx(np.sqrt(np.mean(intrinsic**2)))


def test_the_bias_of_a_squared_mean_is_the_variance_of_the_mean():
    # y = sqrt(p) at p = 4, measured five times.
    assert box_bias(np.full((5, 1), 1 / 4), np.full((5, 1, 1), -1 / 32), 0.3) == approx([0.3 / 5])
