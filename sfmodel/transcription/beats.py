"""The beats of a song, by the method of Ellis (2007), "Beat tracking by dynamic programming".

The tempo is the strongest period in the autocorrelation of the onset strength. The beats are then the sequence of
frames that best combines strong onsets with intervals near that period. The settings are librosa's, and the
tests hold the result to that of `librosa.beat.beat_track`, whose first call compiles kernels for most of a minute.
"""

import numpy as np
import scipy.fft
from numpy.lib.stride_tricks import sliding_window_view

from sfmodel.audio import AudioLike, as_stream
from sfmodel.audio.channels import downmix, unit_peak
from sfmodel.audio.pitch import mel_filter_bank
from sfmodel.audio.stft import STFT
from sfmodel.runtime.compute import strips

_STFT = STFT(rate=11025, window=512, hop=128, n_fft=512)
_FRAME_RATE = _STFT.rate / _STFT.hop
_USUAL_TEMPO = 120.0  # beats a minute; the prior on the tempo is centred here, with a deviation of one octave
_FASTEST_TEMPO = 320.0
_TEMPO_WINDOW = int(8 * _FRAME_RATE)  # frames in each autocorrelation
_TIGHTNESS = 100.0  # Ellis's α: the weight of a steady tempo against strong onsets


def track_beats(audio: AudioLike) -> np.ndarray | float:
    """Find the beats of a song, for `Melody.save`.

    Parameters
    ----------
    audio : Audio, str, Path or file object
        The song, with its accompaniment. Its tempo should be nearly constant.

    Returns
    -------
    array, (count,), or float
        The time of each beat in seconds. The first is the one that most likely begins a bar of four: of the
        first four, the one whose bars have the strongest onsets in the bass. A sound with fewer than eight
        beats gives the tempo 120.0 instead.

    Examples
    --------
    >>> from sfmodel import Audio
    >>> beats = track_beats(Audio(1.0 * (np.arange(80_000) % 4000 < 9), 8000))
    >>> round(60 * (len(beats) - 1) / float(beats[-1] - beats[0]))
    120
    """
    onsets = _onset_strengths(audio)
    frames = _beat_frames(onsets.mean(axis=0))
    if len(frames) < 8:
        return _USUAL_TEMPO
    first = np.argmax([onsets[:3, frames[phase::4]].mean() for phase in range(4)])
    return frames[first:] * _STFT.hop / _STFT.rate


def _onset_strengths(audio: AudioLike) -> np.ndarray:
    """The rise in log level of each of 32 mel bands from one frame to the next, (32, N)."""
    filters = mel_filter_bank(_STFT.frequencies, 32, 0, _STFT.rate / 2)
    parts = []
    for block in as_stream(audio).resampled(_STFT.rate).blocks(2048 * _STFT.hop, 0):
        samples, peak = unit_peak(block.samples)
        levels = (filters @ np.abs(_STFT.forward(downmix(samples)))) * np.float64(peak)
        parts.append(levels if block.last else levels[:, :-1])  # the next block begins with that frame
    levels = np.hstack(parts)
    log_levels = np.log(levels + 1e-3 * levels.max() + 1e-300)
    rises = np.diff(log_levels, prepend=log_levels[:, :1]).clip(0)
    # An attack enters the window a frame before the window is centred on it, so the rises are delayed by one.
    return np.roll(rises, 1, axis=1)


def _beat_frames(strength: np.ndarray) -> np.ndarray:
    """The frame of each beat, from the onset strength of each frame, (N,)."""
    if not strength[1:].any():
        return np.zeros(0, int)
    period = _beat_period(strength)
    local_score = _local_score(strength, period)
    total_score, previous = _best_predecessors(local_score, period)
    frames = [_last_beat(total_score)]
    while previous[frames[-1]] >= 0:
        frames.append(previous[frames[-1]])
    beats = np.array(frames[::-1])
    sounding = np.flatnonzero(local_score > 0)  # silence before and after the song has no beats
    return beats[(beats >= sounding[0]) & (beats <= sounding[-1])]


def _beat_period(strength: np.ndarray) -> int:
    """The frames from one beat to the next: the lag with the best mean autocorrelation, under the prior."""
    padded = np.pad(strength, _TEMPO_WINDOW // 2, mode="linear_ramp")
    windows = sliding_window_view(padded, _TEMPO_WINDOW)[: len(strength)]
    taper = np.hanning(_TEMPO_WINDOW + 1)[:-1]
    n_fft = scipy.fft.next_fast_len(2 * _TEMPO_WINDOW, real=True)
    total = np.zeros(_TEMPO_WINDOW)
    for strip in strips(len(windows), 256):
        power = np.abs(scipy.fft.rfft(windows[strip] * taper, n_fft)) ** 2
        autocorrelation = scipy.fft.irfft(power, n_fft)[:, :_TEMPO_WINDOW]
        total += (autocorrelation / np.maximum(autocorrelation[:, :1], 1e-300)).sum(axis=0)
    lags = np.arange(int(60 * _FRAME_RATE / _FASTEST_TEMPO) + 1, _TEMPO_WINDOW)
    log_prior = -0.5 * np.log2(60 * _FRAME_RATE / lags / _USUAL_TEMPO) ** 2
    log_autocorrelation = np.log1p(1e6 * total[lags] / len(windows))
    return int(lags[np.argmax(log_autocorrelation + log_prior)])


def _local_score(strength: np.ndarray, period: int) -> np.ndarray:
    """The onset strength in units of its standard deviation, smoothed over about 1/32 of a beat, (N,)."""
    normalised = strength / strength.std(ddof=1)
    normalised[0] = 0  # the first frame has none before it to rise from
    gaussian = np.exp(-0.5 * (32 * np.arange(-period, period + 1) / period) ** 2)
    return np.convolve(normalised, gaussian)[period:-period]


def _best_predecessors(local_score: np.ndarray, period: int) -> tuple[np.ndarray, np.ndarray]:
    """For each frame, the score of the best sequence of beats that ends there, and its previous beat or -1.

    score[n] = local_score[n] + max over d of (score[n - d] - α log(d / period)²), for d from half a period to two.
    """
    intervals = np.arange(round(period / 2), 2 * period + 1)
    penalties = _TIGHTNESS * (np.log(intervals) - np.log(period)) ** 2
    shortest = intervals[0]
    score = local_score.copy()
    previous = np.full(len(score), -1)
    # Frames that are closer together than the shortest interval do not depend on each other.
    for start in range(shortest, len(score), shortest):
        frames = np.arange(start, min(start + shortest, len(score)))
        earlier = frames[:, None] - intervals
        candidates = np.where(earlier >= 0, score[earlier.clip(0)] - penalties, -np.inf)
        score[frames] += candidates.max(axis=1)
        previous[frames] = frames - intervals[candidates.argmax(axis=1)]
    first_onset = np.argmax(local_score >= 0.01 * local_score.max())
    previous[:first_onset] = -1
    return score, previous


def _last_beat(score: np.ndarray) -> int:
    """The last peak of the score that is at least half as high as the median peak."""
    padded = np.pad(score, 1, mode="edge")
    peaks = np.flatnonzero((score > padded[:-2]) & (score >= padded[2:]))
    if len(peaks) > 0:
        peaks = peaks[score[peaks] >= 0.5 * np.median(score[peaks])]
    return int(peaks[-1]) if len(peaks) > 0 else len(score) - 1
