import tracemalloc

import numpy as np
import pytest

from sfmodel.model.factors import random_start, unit_mean
from sfmodel.model.gsmm import fit_gsmm


def drawn(F, U, N, smooth):
    """A spectrogram with one known pitch in each frame, and a start for it."""
    rng = np.random.default_rng(0)
    W_F0, path = rng.random((F, U), np.float32) ** 8 + 1e-3, rng.integers(U, size=N)
    S = unit_mean(((W_F0[:, path] + 0.01) * rng.exponential(size=(F, N))).astype(np.float32))[0]
    W_Gamma = rng.random((F, 4), np.float32) if smooth else None
    return S, random_start(S, W_F0, W_Gamma, K=2, R=2, seed=0), path


@pytest.mark.parametrize("smooth", [False, True])
def test_the_cost_falls_and_the_solver_finds_the_states(smooth):
    S, start, path = drawn(60, 6, 150, smooth)
    tuned = fit_gsmm(S, start, 6)
    assert (np.diff(tuned.factors.cost) < 0).all()
    np.testing.assert_allclose(np.exp(tuned.log_posterior).sum(axis=(0, 1)), 1, rtol=1e-4)
    np.testing.assert_array_equal(tuned.factors.H_F0.argmax(axis=0), path)


def test_no_array_has_an_entry_for_each_state_bin_and_frame():
    S, start, _ = drawn(400, 100, 300, False)
    fit_gsmm(S, start, 1)  # compiling takes memory too
    tracemalloc.start()
    fit_gsmm(S, start, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4 * 2 * 100 * S.size / 10
