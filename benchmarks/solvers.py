"""The IMM fit and the uncertain EM, beside the reference's: `python benchmarks/solvers.py`."""

import tracemalloc

import numpy as np
from timing import best_times, compare, store

from sfmodel import reference
from sfmodel.melody.fit import start
from sfmodel.melody.settings import METHODS
from sfmodel.melody.spectrogram import spectrogram
from sfmodel.melody.stages import excerpt_samples
from sfmodel.model.imm import fit_imm
from sfmodel.runtime.compute import spread, strips
from sfmodel.singer.gmm import UncertainGMM
from sfmodel.synthesis import make_song


def imm() -> None:
    """20 s at the settings of 2008. The products alone are timed in the two ways that they could be run."""
    settings = METHODS["imm"]
    spec = spectrogram(excerpt_samples(make_song(duration=20).mix), settings)
    m, rounds = start(spec, settings), range(settings.iterations)
    matrices = spec.S, m.W_F0, m.H_F0, np.eye(len(spec.S)), m.H_Gamma, m.H_Phi, m.W_M, m.H_M
    S, *doubles = (np.ascontiguousarray(matrix, float) for matrix in matrices)
    model = reference.Model(*doubles)
    X = np.ascontiguousarray(spec.S.T)
    pairs = [
        (np.ascontiguousarray(W.T), np.ascontiguousarray(H.T))
        for W, H in ((m.W_F0, m.H_F0), (m.W_Phi, m.H_Phi), (m.W_M, m.H_M))
    ]

    def products(frames: slice) -> None:
        """One iteration's: for each matrix that is updated, P and Q, and then its part of the model."""
        for W, H in pairs:
            X[frames] @ W.T, X[frames] @ W.T, H[frames] @ W
        for W, H in pairs[1:]:
            H[frames].T @ X[frames], H[frames].T @ X[frames], H[frames] @ W

    contenders = {
        "fit": lambda: fit_imm(spec.S, m, len(rounds)),
        "products in strips": lambda: [spread(products, strips(len(X), 128)) for _ in rounds],
        "products whole": lambda: [products(slice(None)) for _ in rounds],
        "reference": lambda: reference.fit_imm(S, model, len(rounds)),
    }
    times = best_times(contenders, 5)
    compare(times, "reference", "fit")
    compare(times, "fit", "products in strips")
    compare(times, "fit", "products whole")
    over_products = [times["fit"] / times[name] for name in ("products in strips", "products whole")]
    store(
        {
            "IMM reference over fit": times["reference"] / times["fit"],
            "IMM fit over products, least": min(over_products),
            "IMM fit over products, most": max(over_products),
        }
    )


def gmm(frames: int = 4000, components: int = 32, dimensions: int = 19) -> None:
    """One EM iteration, and the memory that it takes beyond its input."""
    rng = np.random.default_rng(0)
    X, roots = rng.normal(0, 2, (frames, dimensions)), rng.normal(0, 0.2, (frames, dimensions, dimensions))
    noise = roots @ roots.swapaxes(1, 2)
    model = UncertainGMM(components, n_iter=1, warm_start=True).fit(X, uncertainty=noise)
    parameters = reference.GMM(model.weights_, model.means_, model.covariances_)
    contenders = {
        "kernel": lambda: model.fit(X, uncertainty=noise),
        "reference": lambda: reference.gmm_m_step(*reference.gmm_e_step(X, noise, parameters)),
    }
    times = best_times(contenders)
    compare(times, "reference", "kernel")
    store({"EM reference over kernel": times["reference"] / times["kernel"]})
    for count in (components // 4, components, 4 * components):
        tracemalloc.start()
        UncertainGMM(count, n_iter=1).fit(X, uncertainty=noise)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        store({f"EM MB, {count} Gaussians": peak / 1e6})
        store({f"batched array MB, {count} Gaussians": count * noise.nbytes / 1e6})
        print(
            f"{count} Gaussians: {peak / 1e6:.0f} MB; one array (I, N, D, D) takes {count * noise.nbytes / 1e6:.0f} MB"
        )


if __name__ == "__main__":
    imm()
    gmm()
