"""Pitch labels for training. A voice that has no annotation is model-labelled where two trackers agree.

Labels are a `Melody` with three kinds of frame. A voiced frame is sung at its pitch. An unvoiced frame with an `f0`
of 0 is not sung. An unvoiced frame with another `f0` is uncertain: someone probably sings, at an unknown pitch.
"""

import numpy as np
from scipy.ndimage import binary_opening, uniform_filter1d
from scipy.signal import butter, sosfilt

from sfmodel.audio import Audio, as_audio, as_stream
from sfmodel.audio.channels import downmix
from sfmodel.datasets.clips import Recording
from sfmodel.melody.contour import Melody
from sfmodel.melody.extract import extract_melody
from sfmodel.melody.settings import HOP, RATE
from sfmodel.runtime.compiled import safe_caches

AGREEMENT = 0.5
"""Two trackers agree if they are within this many semitones of each other."""
_FMIN, _FMAX = 65.0, 1400.0


def uncertain(labels: Melody) -> np.ndarray:
    """(N,) of bool: the frames in which someone probably sings, at an unknown pitch."""
    return ~labels.voiced & (labels.f0 > 0)


def labels_at(labels: Melody, times: np.ndarray) -> Melody:
    """The labels at other times. Nobody sings before the first label or after the last."""
    found = labels.at(times)
    inside = (times >= labels.times[0]) & (times <= labels.times[-1])
    return Melody(times, found.f0 * (inside | found.voiced), found.voiced)


def melody_labels(recording: Recording) -> Melody:
    """A recording's annotated melody or, if it has none, the `agreed_labels` of its lead or its voice stem."""
    if recording.melody is not None:
        melody = recording.melody
        return Melody(melody.times, melody.f0 * melody.voiced, melody.voiced)
    voice = recording.lead or recording.voice
    if voice is None:
        times = np.arange(0, recording.mix.duration, 0.01)
        return Melody(times, 0 * times, 0 * times)
    return agreed_labels(voice)


def agreed_labels(voice: Audio) -> Melody:
    """Label an unaccompanied voice with two trackers, neither of which uses a network.

    One is the source/filter method `enhanced`, which works on the spectrum. The other is YIN (de Cheveigné and
    Kawahara, 2002), which works on the waveform. A frame that is loud enough to be sung is voiced if they agree,
    and otherwise uncertain.

    Parameters
    ----------
    voice : Audio

    Returns
    -------
    Melody
        With a frame every 11.6 ms.
    """
    voice = as_audio(as_stream(voice).resampled(2 * RATE))
    signal = downmix(voice.samples)
    first = extract_melody(voice, "enhanced", harmonic_gain=1.0, fmin=_FMIN, fmax=_FMAX, iterations=5)
    with safe_caches():
        from librosa import yin

        second = yin(signal, fmin=_FMIN, fmax=_FMAX, sr=voice.rate, frame_length=1024, hop_length=2 * HOP)
    second = np.pad(second, (0, 1), "edge")[: len(first.times)]
    agree = binary_opening(np.abs(12 * np.log2(first.f0 / second)) < AGREEMENT, np.ones(3))
    agree &= first.f0 > 1.06 * _FMIN  # both settle on their lowest pitch where there is only rumble

    without_rumble = sosfilt(butter(4, 120, "highpass", fs=voice.rate, output="sos"), signal)
    power = uniform_filter1d(without_rumble**2, 4 * HOP)
    power = power[np.minimum(2 * HOP * np.arange(len(agree)), len(power) - 1)]
    decibels = 10 * np.log10(np.maximum(power, 1e-20) / max(np.quantile(power, 0.95), 1e-10))
    voiced = agree & (decibels > np.where(first.voiced, -32, -22))
    probably_sung = np.where(first.voiced, decibels > -22, decibels > -8)
    return Melody(first.times, first.f0 * (voiced | probably_sung), voiced)
