"""The second fit: over the full band and all channels, with the source held near the melody."""

from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from sfmodel.melody.contour import Melody
from sfmodel.model.dictionaries import smooth_atoms
from sfmodel.model.factors import NOISE, Factors, random_start, unit_mean
from sfmodel.model.imm import fit_imm
from sfmodel.runtime.compute import Progress, part_of, single_blas
from sfmodel.separation.bands import Bands
from sfmodel.separation.guide import guided_combs
from sfmodel.separation.settings import SeparationSettings

ATOMS = 30
CONSONANT = 0.15  # seconds: the noise source may sound this far from a sung frame


def refit(
    power: np.ndarray,
    times: np.ndarray,
    melody: Melody,
    bands: Bands,
    settings: SeparationSettings,
    progress: Progress | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The variances of voice and of accompaniment that explain `power`. All three are (J, bands, N)."""
    W_F0, support, sung = guided_combs(melody, times, bands, settings)
    if not sung.any():
        return np.zeros_like(power), power
    S, level = unit_mean(power if settings.stereo else power.mean(axis=0, keepdims=True))
    W_Gamma = smooth_atoms(np.sqrt(bands.frequencies), ATOMS)  # closer together where formants are
    m = random_start(S, W_F0, W_Gamma, K=settings.K, R=settings.R, seed=settings.seed, support=support)
    m = replace(m, H_F0=m.H_F0 * sung, W_M=m.W_M * np.sqrt(S.mean(axis=(0, 2)) + 1e-4)[:, None])
    m = fit_imm(S, m, settings.iterations, progress=part_of(progress, 0, 0.75 if settings.unvoiced else 1))
    if settings.unvoiced:
        reach = round(CONSONANT * bands.stft.rate / bands.stft.hop)
        m = _with_noise_source(m, maximum_filter1d(sung, 2 * reach + 1))
        m = fit_imm(
            S, m, -(-settings.iterations // 3), fixed=("H_Gamma",), progress=part_of(progress, 0.75, 1)
        )
    with single_blas():
        voice = m.voice().T * (level * m.a)[:, None, None]
        accompaniment = np.stack([m.accompaniment(j).T for j in range(len(S))])
    accompaniment = (accompaniment + np.float32(NOISE)) * np.float32(level)
    voice, accompaniment = (
        np.broadcast_to(part.swapaxes(1, 2), power.shape) for part in (voice, accompaniment)
    )
    return voice, accompaniment


def _with_noise_source(m: Factors, allowed: np.ndarray) -> Factors:
    """One more column of `W_F0`, a flat spectrum, which starts well under the harmonics."""
    assert m.support is not None
    (F, U), harmonic = m.W_F0.shape, m.H_F0.sum(axis=0)
    return replace(
        m,
        W_F0=np.column_stack([m.W_F0, np.full(F, 1 / F, np.float32)]),
        H_F0=np.vstack([m.H_F0, (0.1 * harmonic + 1e-3 * harmonic.mean()) * allowed]),
        support=np.vstack([m.support, np.full(len(allowed), U)]),
    )
