import numpy as np
import pytest
from scipy.stats import multivariate_normal
from sklearn.base import clone
from sklearn.mixture import GaussianMixture

from sfmodel import InputError
from sfmodel.singer.gmm import UncertainGMM


def noisy(N=333, D=7):
    rng = np.random.default_rng(0)
    roots = rng.normal(0, 0.4, (N, D, D))
    return rng.standard_normal((N, D)) + 3 * rng.integers(3, size=(N, 1)), roots @ roots.swapaxes(1, 2)


def parameters(model):
    return model.weights_, model.means_, model.covariances_


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize("zero", [None, np.zeros((333, 7)), np.zeros((333, 7, 7))])
def test_without_uncertainty_it_is_scikit_learns(zero):
    X, _ = noisy()
    weights, means, covariances = parameters(UncertainGMM(3, n_iter=0).fit(X))
    start = {"weights_init": weights, "means_init": means, "precisions_init": np.linalg.inv(covariances)}
    peer = GaussianMixture(3, max_iter=10, tol=0, reg_covar=0, **start).fit(X)
    ours = UncertainGMM(3, n_iter=10).fit(X, uncertainty=zero)
    for found, expected in zip(parameters(ours), parameters(peer), strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-6)
    np.testing.assert_allclose(ours.score_samples(X, uncertainty=zero), peer.score_samples(X), atol=1e-5)
    np.testing.assert_allclose(ours.predict_proba(X, uncertainty=zero), peer.predict_proba(X), atol=1e-5)


def test_the_score_is_equation_16():
    X, noise = noisy(20)
    model = UncertainGMM(2, n_iter=2).fit(X, uncertainty=noise)
    expected = [
        sum(
            w * multivariate_normal(mean, cov + extra).pdf(x)
            for w, mean, cov in zip(*parameters(model), strict=True)
        )
        for x, extra in zip(X, noise, strict=True)
    ]
    np.testing.assert_allclose(model.score_samples(X, uncertainty=noise), np.log(expected))


@pytest.mark.parametrize("floor", [1e-6, 0.5])
def test_the_likelihood_never_falls(floor):
    X, noise = noisy()
    history = UncertainGMM(6, n_iter=60, min_variance=floor).fit(X, uncertainty=noise).log_likelihoods_
    assert np.diff(history).min() > -1e-9 and history[-1] > history[0]


def test_it_recovers_known_parameters_where_plain_em_learns_the_noise():
    rng = np.random.default_rng(1)
    means, covariance = np.array([[-3.0, 0], [3, 1]]), np.array([[0.5, 0.3], [0.3, 0.4]])
    clean = means[(rng.random(8000) < 0.7).astype(int)] + rng.multivariate_normal([0, 0], covariance, 8000)
    variances = rng.exponential(2, (8000, 2))
    X = clean + np.sqrt(variances) * rng.standard_normal((8000, 2))
    ours, plain = UncertainGMM(2, n_iter=100).fit(X, uncertainty=variances), UncertainGMM(2).fit(X)
    order = ours.means_[:, 0].argsort()
    np.testing.assert_allclose(ours.weights_[order], [0.3, 0.7], atol=0.02)
    np.testing.assert_allclose(ours.means_[order], means, atol=0.08)
    np.testing.assert_allclose(ours.covariances_, [covariance] * 2, atol=0.08)
    assert plain.covariances_[:, 1, 1].min() > 2


def test_it_can_be_cloned():
    assert clone(UncertainGMM(5, n_iter=3)).get_params()["n_components"] == 5


@pytest.mark.parametrize(
    ("uncertainty", "cause"),
    [
        (np.ones((5, 7)), "shape"),
        (-np.ones((333, 7)), "negative"),
        (np.full((333, 7, 7), 99) * (1 - np.eye(7)), "not a cov"),
    ],
)
def test_a_bad_uncertainty(uncertainty, cause):
    with pytest.raises(InputError, match=cause):
        UncertainGMM(2).fit(noisy()[0], uncertainty=uncertainty)
