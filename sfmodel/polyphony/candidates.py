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
from sfmodel.polyphony.timbre import discriminants, envelope
from sfmodel.runtime.compute import Progress
from sfmodel.separation.bands import Bands
from sfmodel.separation.refit import refit_voices
from sfmodel.separation.settings import SeparationSettings

UNISON = 0.6  # semitones: a pitch this near to one that was removed is what the removal left of it
CONTEXT = 4.0  # seconds over which the level of the lead, and the odds of singing, are averaged

BANDS = Bands(STFT(RATE, 8 * HOP, 2 * HOP, 8 * HOP))  # a window of 93 ms, at every second frame of the melody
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
    context : array, (C, N)
        The pass's own log odds of singing, averaged over the surrounding seconds.
    timbre : array, (C, L, N)
        The spectral envelope of the candidate's separated sound, in the basis of `timbre.discriminants`.
    panning : array, (C, N)
        From -1 for a sound in the first channel alone to 1 for the second. It is 0 in mono.
    """

    f0: np.ndarray
    confidence: np.ndarray
    level: np.ndarray
    change: np.ndarray
    voiced: np.ndarray
    log_odds: np.ndarray
    context: np.ndarray
    timbre: np.ndarray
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
    X = BANDS.stft.forward(scaled - scaled.mean(axis=1, keepdims=True))
    power = BANDS.power(X)
    times = BANDS.stft.times(X.shape[-1])

    melodies: list[Melody] = []
    log_odds, context = [], []
    residual = samples
    for index in range(count):
        analysis = run_stages(residual, settings)
        log_odds.append(_log_odds(analysis, melodies))
        context.append(smoothed(analysis.log_odds.clip(-6, 6), CONTEXT))
        melodies.append(analysis.melody)
        voices, accompaniment = refit_voices(power, times, melodies, BANDS, _FIT)
        total = np.maximum(sum(voices) + accompaniment, np.float32(1e-30))
        if index < count - 1:
            # The square of the Wiener gain leaves less of the voices behind, at some cost to the rest.
            mask = BANDS.spread((accompaniment / total) ** 2)
            residual = BANDS.stft.inverse(mask * X, samples.shape[1]) * np.float32(peak)

    frames = np.minimum(np.arange(len(melodies[0].times)) // 2, len(times) - 1)
    timbre, panning = [], []
    for melody, voice in zip(melodies, voices, strict=True):
        gain = voice[0] / total[0]
        magnitude = BANDS.spread(np.sqrt(gain * power.mean(axis=0)))
        shape = envelope(magnitude, BANDS.stft.frequencies[1], frames, melody.f0)
        timbre.append(np.einsum("ld,dn->ln", discriminants(), shape.astype(np.float32)))
        energies = np.einsum("bn,jbn->jn", gain**4, power[:2])  # of the bins in which this voice dominates
        panning.append(((energies[-1] - energies[0]) / (energies[-1] + energies[0] + 1e-30))[frames])
    tracks = [
        [getattr(m, name) for m in melodies] for name in ("f0", "confidence", "level", "change", "voiced")
    ]
    return Candidates(*map(np.array, (*tracks, log_odds, context, timbre, panning)))


def _log_odds(analysis: Analysis, earlier: list[Melody]) -> np.ndarray:
    """(N,): the log odds that a pass has found a singer, in a song that has as many singers as passes.

    The weights are those of a logistic regression on pairs of singers, rounded.
    """
    melody = analysis.melody
    lead = earlier[0] if earlier else melody
    assert lead.level is not None and melody.level is not None
    if analysis.network_output is None:
        confidence = analysis.log_odds.clip(-6, 6)
    else:
        confidence = logit(melody.confidence.clip(1e-3, 1 - 1e-3))
    loudest = lead.level.max()
    lead_energy = smoothed(10 ** ((lead.level - loudest) / 10) * lead.voiced, CONTEXT).clip(1e-12)
    lead_level = loudest + 10 * np.log10(lead_energy / (smoothed(1.0 * lead.voiced, CONTEXT) + 1e-3))
    below_lead = (lead_level - melody.level).clip(0, 40)
    if earlier:
        pitch = hz_to_midi(melody.f0)
        in_unison = np.any([m.voiced & (abs(hz_to_midi(m.f0) - pitch) < UNISON) for m in earlier], axis=0)
        log_odds = 0.75 * confidence - 0.07 * below_lead - 2.8 * in_unison + 1.2
    else:
        log_odds = 0.7 * confidence - 0.15 * below_lead + 2.5
    return np.where(analysis.spectrogram.silent, -100, log_odds)
