"""The second stage: fitting the model that the settings name."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from sfmodel.audio.stft import STFT
from sfmodel.melody.parts import checked_start, dictionary
from sfmodel.melody.settings import MelodySettings
from sfmodel.melody.spectrogram import Spectrogram
from sfmodel.model.dictionaries import comb_dictionary, pitch_grid, smooth_atoms
from sfmodel.model.factors import Factors, random_start
from sfmodel.model.gsmm import fit_gsmm
from sfmodel.model.imm import fit_imm
from sfmodel.runtime.compute import Progress


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted model of either family."""

    pitches: np.ndarray
    """(U,): the pitch of each comb, in Hz."""
    factors: Factors
    log_posterior: np.ndarray | None = None
    """(K, U, N): the GSMM's belief in each state."""


@lru_cache(maxsize=8)
def _combs(
    stft: STFT, bins: int, grid: tuple[float, float, int], quotient: float, power: float
) -> np.ndarray:
    W_F0 = comb_dictionary(pitch_grid(*grid), stft, bins, quotient) ** np.float32(power / 2)
    W_F0 /= W_F0.sum(axis=0)
    W_F0.flags.writeable = False
    return W_F0


def start(spectrogram: Spectrogram, settings: MelodySettings) -> Factors:
    """The dictionaries, and random values for all else."""
    S, s = spectrogram.S, settings
    W_F0 = _combs(spectrogram.stft, len(S), (s.fmin, s.fmax, s.steps), s.open_quotient, s.exponent)
    W_Gamma = smooth_atoms(spectrogram.frequencies, s.atoms) if s.atoms else None
    if s.source:
        W_F0 = dictionary(
            "source", s.source(spectrogram.frequencies, pitch_grid(s.fmin, s.fmax, s.steps)), W_F0.shape
        )
    if s.basis:
        W_Gamma = dictionary("basis", s.basis(spectrogram.frequencies), (len(S), None))
    return random_start(S, W_F0, W_Gamma, K=s.K, R=s.R, seed=s.seed)


def learn_accompaniment(spectrogram: Spectrogram, settings: MelodySettings) -> np.ndarray:
    """`W_M` (Σ_R of 2008), (F, R), from audio without a voice: plain Itakura-Saito NMF."""
    first = start(spectrogram, settings)
    mute = replace(first, W_F0=first.W_F0[:, :1], H_F0=np.zeros_like(first.H_F0[:1]))
    return fit_imm(spectrogram.S, mute, settings.iterations, fixed=("H_F0", "H_Phi", "H_Gamma")).W_M


def fit(
    spectrogram: Spectrogram,
    settings: MelodySettings,
    *,
    W_M: np.ndarray | None = None,
    progress: Progress | None = None,
) -> Fit:
    """Fit the model. A `W_M` from `learn_accompaniment` is held fixed; without one it is estimated too."""
    first, pitches = start(spectrogram, settings), pitch_grid(settings.fmin, settings.fmax, settings.steps)
    if settings.start:
        first = checked_start(settings.start(spectrogram, first), first)
    fixed = () if W_M is None else ("W_M",)
    if W_M is not None:
        first = replace(first, W_M=W_M * len(W_M))
    if settings.model == "imm":
        return Fit(
            pitches, fit_imm(spectrogram.S, first, settings.iterations, fixed=fixed, progress=progress)
        )
    states = fit_gsmm(spectrogram.S, first, settings.iterations, learn_W_M=W_M is None, progress=progress)
    return Fit(pitches, states.factors, states.log_posterior)
