"""The second fit: over the full band and all channels, with the source held near the melody."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from sfmodel.melody.contour import Melody
from sfmodel.model.dictionaries import smooth_atoms
from sfmodel.model.factors import NOISE, Factors, random_start, unit_mean
from sfmodel.model.imm import fit_voices
from sfmodel.model.kernels import TINY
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
    (voice,), accompaniment = refit_voices(power, times, [melody], bands, settings, progress)
    return voice, accompaniment


@single_blas()
def refit_voices(
    power: np.ndarray,
    times: np.ndarray,
    melodies: Sequence[Melody],
    bands: Bands,
    settings: SeparationSettings,
    progress: Progress | None = None,
) -> tuple[list[np.ndarray], np.ndarray]:
    """`refit` with a voice for each melody: the variance of each voice, and that of the accompaniment."""
    S, level = unit_mean(power if settings.stereo else power.mean(axis=0, keepdims=True))
    W_Gamma = smooth_atoms(np.sqrt(bands.frequencies), ATOMS)  # closer together where formants are
    models, sung_frames = {}, {}
    for index, melody in enumerate(melodies):
        W_F0, support, sung = guided_combs(melody, times, bands, settings)
        if sung.any():
            m = random_start(
                S, W_F0, W_Gamma, K=settings.K, R=settings.R, seed=settings.seed, support=support
            )
            W_M = m.W_M * np.sqrt(S.mean(axis=(0, 2)) + 1e-4)[:, None]
            models[index], sung_frames[index] = replace(m, H_F0=m.H_F0 * sung, W_M=W_M), sung
    voices = [np.zeros_like(power) for _ in melodies]
    if not models:
        return voices, power

    share = 0.75 if settings.unvoiced else 1
    starts = list(models.values())
    if settings.coarse_iterations:
        starts = _after_a_coarse_fit(S, starts, settings.coarse_iterations)
    fitted = fit_voices(S, starts, settings.iterations, progress=part_of(progress, 0, share))
    if settings.unvoiced:
        reach = round(CONSONANT * bands.stft.rate / bands.stft.hop)
        near = [maximum_filter1d(sung, 2 * reach + 1) for sung in sung_frames.values()]
        starts = [_with_noise_source(m, allowed) for m, allowed in zip(fitted, near, strict=True)]
        iterations = math.ceil(settings.iterations / 3)
        fitted = fit_voices(S, starts, iterations, fixed=("H_Gamma",), progress=part_of(progress, share, 1))
    for index, m in zip(models, fitted, strict=True):
        voice = m.voice().T * (level * m.a)[:, None, None]
        voices[index] = np.broadcast_to(voice.swapaxes(1, 2), power.shape)
    accompaniment = np.stack([fitted[0].accompaniment(j).T for j in range(len(S))])
    accompaniment = (accompaniment + np.float32(NOISE)) * np.float32(level)
    return voices, np.broadcast_to(accompaniment.swapaxes(1, 2), power.shape)


def _after_a_coarse_fit(S: np.ndarray, starts: list[Factors], iterations: int) -> list[Factors]:
    """Better starts, from a cheap fit to the channels' mean in every second frame."""
    N, half = S.shape[-1], np.s_[..., ::2]
    coarse = []
    for m in starts:
        assert m.support is not None
        activations = {"H_F0": m.H_F0[half], "H_Phi": m.H_Phi[half], "H_M": m.H_M[half]}
        coarse.append(replace(m, **activations, support=m.support[half], a=m.a[:1], b=m.b[:1]))
    results = []
    for m, found in zip(starts, fit_voices(S[half].mean(axis=0), coarse, iterations), strict=True):
        H_F0, H_Phi, H_M = (H.repeat(2, axis=1)[:, :N] for H in (found.H_F0, found.H_Phi, found.H_M))
        # A phrase may begin in a frame that was left out. The next frame then stands in for it.
        H_F0 = np.where(H_F0 > 0, H_F0, np.roll(H_F0, -1, axis=1)).clip(TINY) * (m.H_F0 > 0)
        results.append(replace(m, H_F0=H_F0, H_Gamma=found.H_Gamma, H_Phi=H_Phi, W_M=found.W_M, H_M=H_M))
    return results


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
