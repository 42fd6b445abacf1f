"""Putting an accompaniment under an unaccompanied voice, so that its features have the errors of separation."""

from collections.abc import Sequence

import numpy as np
import soxr

from sfmodel.audio import Audio, AudioLike
from sfmodel.audio.channels import downmix, unit_peak
from sfmodel.audio.signal import as_audio
from sfmodel.singer.features import RATE

VOICE_LEVELS = (-3.0, 6.0)
"""The range of the voice's level over the accompaniment's, in dB."""


def mono(recording: AudioLike) -> np.ndarray:
    """(n,): a recording in one channel at `RATE`, with a mean square of 1 unless it is silent."""
    audio = as_audio(recording)
    samples, _ = unit_peak(audio.samples)
    samples = soxr.resample(downmix(samples), audio.rate, RATE)
    return samples / max(float(samples.std()), 1e-9)


def accompanied(voice: AudioLike, accompaniments: Sequence[np.ndarray], seed: int) -> Audio:
    """A voice over one of the `mono` accompaniments. The seed chooses which, from where, and how loud."""
    rng = np.random.default_rng(seed)
    sung = mono(voice)
    played = accompaniments[int(rng.integers(len(accompaniments)))]
    played = np.resize(np.roll(played, -rng.integers(len(played))), len(sung))
    voice_gain = 10 ** (rng.uniform(*VOICE_LEVELS) / 20)
    return Audio(voice_gain * sung + played, RATE)
