"""Multiple-pitch estimation by iterative subtraction: track a voice, remove it, and track what is left.

The result is a few candidate pitches in each frame. Which singer each belongs to is left to `assignment`.
"""

from dataclasses import dataclass, fields

import numpy as np
from scipy.special import logit

from sfmodel.audio.channels import unit_peak
from sfmodel.audio.pitch import hz_to_midi
from sfmodel.audio.stft import STFT
from sfmodel.audio.stream import Stream
from sfmodel.melody.contour import Melody
from sfmodel.melody.extract import OVERLAP, STEP, seams, stitched
from sfmodel.melody.settings import HOP, RATE, MelodySettings
from sfmodel.melody.spectrogram import smoothed
from sfmodel.melody.stages import Analysis, run_stages
from sfmodel.runtime.compute import Progress
from sfmodel.separation.bands import Bands
from sfmodel.separation.refit import refit_voices
from sfmodel.separation.settings import SeparationSettings
from sfmodel.singer.features import log_mel, mel_filters, mfcc

UNISON = 0.6  # semitones: a pitch this near to one that was removed is what the removal left of it
CONTEXT = 4.0  # seconds over which the level of the lead, and the odds of singing, are averaged
MEL_BANDS, COEFFICIENTS = 20, 10

_BANDS = Bands(
    STFT(RATE, 8 * HOP, 2 * HOP, 8 * HOP)
)  # a window of 93 ms, at every second frame of the melody
_FIT = SeparationSettings(window=8 * HOP / RATE, method="guided", K=2, R=8, iterations=3, stereo=False)


@dataclass(frozen=True, eq=False)
class Candidates:
    """The candidate pitches of C tracking passes in N frames. Frames are the last axis of every array.

    Attributes
    ----------
    f0, confidence, level, change : array, (C, N)
        As in `Melody`.
    voiced : array of bool, (C, N)
        Each pass's own decision.
    log_odds : array, (C, N)
        That the candidate is a singer, given the other passes too.
    timbre, uncertainty : array, (C, L, N)
        The MFCCs of the candidate's separated sound, and the variance of each (2012, eqs. 12 and 13).
    panning : array, (C, N)
        From -1 for a sound in the first channel alone to 1 for the second. It is 0 in mono.
    """

    f0: np.ndarray
    confidence: np.ndarray
    level: np.ndarray
    change: np.ndarray
    voiced: np.ndarray
    log_odds: np.ndarray
    timbre: np.ndarray
    uncertainty: np.ndarray
    panning: np.ndarray

    @property
    def times(self) -> np.ndarray:
        """(N,): seconds."""
        return np.arange(self.f0.shape[1]) * HOP / RATE


def find_candidates(
    stream: Stream, count: int, settings: MelodySettings, progress: Progress | None = None
) -> Candidates:
    """Track `count` pitches through a recording of any length, block by block.

    Parameters
    ----------
    stream : Stream
    count : int
        The number of passes.
    settings : MelodySettings
        Of each pass.
    progress : function, optional
        Called now and then with the share that is done, from 0 to 1.

    Returns
    -------
    Candidates
    """
    blocks = []
    for block in stream.resampled(RATE).blocks(STEP * HOP, OVERLAP * HOP, progress):
        blocks.append(_in_block(block.samples, count, settings))
        if block.progress:
            block.progress(1.0)
    cuts = seams([Melody(found.times, found.f0[0], found.voiced[0]) for found in blocks])
    names = [field.name for field in fields(Candidates)]
    return Candidates(*(stitched([getattr(found, name) for found in blocks], cuts) for name in names))


def _in_block(samples: np.ndarray, count: int, settings: MelodySettings) -> Candidates:
    scaled, peak = unit_peak(samples)
    X = _BANDS.stft.forward(scaled - scaled.mean(axis=1, keepdims=True))
    power = _BANDS.power(X)
    times = _BANDS.stft.times(X.shape[-1])

    melodies: list[Melody] = []
    log_odds: list[np.ndarray] = []
    residual = samples
    for index in range(count):
        analysis = run_stages(residual, settings)
        log_odds.append(_log_odds(analysis, melodies))
        melodies.append(analysis.melody)
        voices, accompaniment = refit_voices(power, times, melodies, _BANDS, _FIT)
        total = np.maximum(sum(voices) + accompaniment, np.float32(1e-30))
        if index < count - 1:
            # The square of the Wiener gain leaves less of the voices behind, at some cost to the rest.
            mask = _BANDS.spread((accompaniment / total) ** 2)
            residual = _BANDS.stft.inverse(mask * X, samples.shape[1]) * np.float32(peak)

    nearest = np.minimum(np.arange(len(melodies[0].times)) // 2, len(times) - 1)
    features = zip(*(_singer_features(X, power, voice, total) for voice in voices), strict=True)
    timbre, uncertainty, panning = (np.array(feature, np.float32)[..., nearest] for feature in features)
    tracks = [
        [getattr(m, name) for m in melodies] for name in ("f0", "confidence", "level", "change", "voiced")
    ]
    return Candidates(*map(np.array, tracks), np.array(log_odds), timbre, uncertainty, panning)


def _log_odds(analysis: Analysis, earlier: list[Melody]) -> np.ndarray:
    """(N,): the log odds that a pass has found a singer, and not an instrument or a remnant of an earlier pass.

    The weights are those of a logistic regression on pairs of singers, rounded.
    """
    melody = analysis.melody
    if analysis.network_output is None:
        confidence = analysis.log_odds.clip(-6, 6)
    else:
        confidence = logit(melody.confidence.clip(1e-3, 1 - 1e-3))
    context = smoothed(analysis.log_odds.clip(-6, 6), CONTEXT)
    if not earlier:
        return np.where(analysis.spectrogram.silent, -100, 0.7 * confidence + 0.2 * context + 1.2)
    lead = earlier[0]
    assert lead.level is not None and melody.level is not None
    loudest = lead.level.max()
    lead_energy = smoothed(10 ** ((lead.level - loudest) / 10) * lead.voiced, CONTEXT)
    lead_level = loudest + 10 * np.log10(
        lead_energy.clip(1e-12) / (smoothed(1.0 * lead.voiced, CONTEXT) + 1e-3)
    )
    below_lead = (lead_level - melody.level).clip(0, 40)
    in_unison = np.any(
        [m.voiced & (abs(hz_to_midi(m.f0) - hz_to_midi(melody.f0)) < UNISON) for m in earlier], axis=0
    )
    log_odds = 0.6 * confidence + 0.5 * context - 0.11 * below_lead - 4.0 * in_unison + 0.6
    return np.where(analysis.spectrogram.silent, -100, log_odds)


def _singer_features(
    X: np.ndarray, power: np.ndarray, voice: np.ndarray, total: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The MFCCs (L, frames) of one voice's Wiener estimate, their variances, and its panning (frames,)."""
    gain = voice[0] / total[0]
    mean = _BANDS.spread(gain) * np.abs(X).mean(axis=0)
    levels, covariance = log_mel(
        mean, _BANDS.spread((1 - gain) * voice[0]), mel_filters(_BANDS.stft, MEL_BANDS)
    )
    variances = covariance[:, 0] @ mfcc(np.eye(MEL_BANDS), COEFFICIENTS) ** 2
    energies = np.einsum("bn,jbn->jn", gain**4, power[:2])  # of the bins in which this voice dominates
    panning = (energies[-1] - energies[0]) / (energies[-1] + energies[0] + 1e-30)
    return mfcc(levels, COEFFICIENTS).T, variances.T, panning
