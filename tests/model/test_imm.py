from dataclasses import replace

import numpy as np

from sfmodel.model.factors import random_start
from sfmodel.model.imm import fit_imm


def problem(F=40, N=300, *, smooth=False, J=1, R=3):
    rng = np.random.default_rng(0)
    W_F0, W_Gamma = rng.random((F, 9), np.float32) ** 4, rng.random((F, 5), np.float32) if smooth else None
    S = (rng.exponential(size=(J, F, N)) * rng.uniform(0.3, 2, (J, F, 1))).astype(np.float32)
    return S, random_start(S, W_F0, W_Gamma, K=2, R=R, seed=1)


def test_stereo_gains_are_recovered():
    _, start = problem(J=2, R=1)
    rng = np.random.default_rng(2)
    truth = replace(start, a=np.array([0.8, 0.2]), b=np.array([[0.3], [0.7]]), H_F0=rng.random((9, 300)) ** 8)
    S = np.array([truth.a[j] * truth.voice() + truth.accompaniment(j) for j in range(2)])
    fitted = fit_imm(S, start, 300)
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
