from dataclasses import replace

import numpy as np
import pytest

from sfmodel.model import twins
from sfmodel.model.factors import NOISE, random_start
from sfmodel.model.imm import UPDATES, fit_imm

CASES = {
    "imm": {},
    "simm": {"smooth": True},
    "no accompaniment": {"R": 0},
    "stereo": {"smooth": True, "J": 2},
    "guided surround": {"smooth": True, "J": 6, "guided": True},
}


def problem(F=40, N=300, *, smooth=False, J=1, R=3, guided=False):
    rng = np.random.default_rng(0)
    W_F0, W_Gamma = rng.random((F, 9), np.float32) ** 4, rng.random((F, 5), np.float32) if smooth else None
    support = rng.integers(7, size=N) + np.arange(3)[:, None] if guided else None
    S = (rng.exponential(size=(J, F, N)) * rng.uniform(0.3, 2, (J, F, 1))).astype(np.float32)
    return S, random_start(S, W_F0, W_Gamma, K=2, R=R, seed=1, support=support)


@pytest.mark.parametrize("fixed", [(), ("W_M",), ("H_Gamma",), ("H_Phi", "H_Gamma")])
@pytest.mark.parametrize("case", CASES)
def test_the_tuned_solver_agrees_with_its_twin_and_the_cost_falls(case, fixed):
    S, start = problem(**CASES[case])
    tuned, twin = (solver(S, start, 12, fixed=fixed) for solver in (fit_imm, twins.fit_imm))
    np.testing.assert_allclose(tuned.cost, twin.cost, rtol=1e-4)
    for name in ("H_F0", "H_Phi", "H_Gamma", "W_M", "H_M", "a", "b"):
        np.testing.assert_allclose(getattr(tuned, name), getattr(twin, name), rtol=2e-3, atol=1e-6)
    assert (np.diff(tuned.cost) < 0).all()
    assert twins.divergence(S + NOISE, twins.variance(tuned)) == pytest.approx(tuned.cost[-1], rel=1e-4)


@pytest.mark.parametrize("name", UPDATES)
@pytest.mark.parametrize("case", ["imm", "stereo", "guided surround"])
def test_each_update_splits_the_numerical_gradient(case, name):
    S, start = problem(7, 5, **CASES[case])
    m = twins.in_float64(start)
    values = np.column_stack([m.a, m.b]) if name == "gains" else getattr(m, name)

    def cost(X):
        moved = replace(m, a=X[:, 0], b=X[:, 1:]) if name == "gains" else replace(m, **{name: X})
        return twins.divergence(S, twins.variance(moved)) * S.size

    steps = 1e-6 * np.eye(values.size).reshape(-1, *values.shape)
    gradient = [(cost(values + step) - cost(values - step)) / 2e-6 for step in steps]
    P, Q = twins.gradient_parts(name, S, m)
    assert (P > 0).all() and (Q > 0).all()
    np.testing.assert_allclose((Q - P).ravel(), gradient, rtol=1e-4, atol=1e-5)


def test_stereo_gains_are_recovered():
    _, start = problem(J=2, R=1)
    rng = np.random.default_rng(2)
    truth = replace(start, a=np.array([0.8, 0.2]), b=np.array([[0.3], [0.7]]), H_F0=rng.random((9, 300)) ** 8)
    fitted = fit_imm(twins.variance(truth), start, 300)
    np.testing.assert_allclose([fitted.a[0], fitted.b[0, 0]], [0.8, 0.3], atol=0.03)


def test_the_number_of_threads_changes_nothing(monkeypatch):
    S, start = problem(400, 900, smooth=True)
    results = []
    for threads in "123":
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        results.append(fit_imm(S, start, 3).H_F0)
    assert np.array_equal(results[0], results[1]) and np.array_equal(results[0], results[2])


def test_a_long_fit_with_empty_bins_leaves_no_nan_and_no_denormal():
    S, start = problem()
    S[:, 25:], S[:, :, :50] = 0, 0
    fitted = fit_imm(S, start, 400)
    for values in (fitted.H_F0, fitted.H_Phi, fitted.H_M, fitted.W_M, fitted.voice()):
        assert np.isfinite(values).all() and values.min() > np.finfo(np.float32).tiny
