"""The beats of a song, by librosa's tracker (Ellis 2007)."""

import numpy as np

from sfmodel.audio import AudioLike, as_stream
from sfmodel.audio.channels import downmix, unit_peak
from sfmodel.audio.stft import STFT
from sfmodel.runtime.compiled import safe_caches

RATE, HOP = 11025, 128  # the onset envelope has a frame every 11.6 ms


def track_beats(audio: AudioLike) -> np.ndarray | float:
    """Find the beats, for `Melody.save`.

    Parameters
    ----------
    audio : Audio, str, Path or file object

    Returns
    -------
    array, (count,)
        Seconds, from the beat that most likely begins a bar of four: the one of the first four with the most
        change in the bass. A sound without a pulse gives 120.0, a tempo, in their place.

    Examples
    --------
    >>> from sfmodel import Audio
    >>> beats = track_beats(Audio(1.0 * (np.arange(80_000) % 4000 < 9), 8000))
    >>> round(60 * (len(beats) - 1) / float(beats[-1] - beats[0]))
    120
    """
    with safe_caches():
        from librosa.beat import beat_track
        from librosa.filters import mel

    stft, parts = STFT(RATE, 512, HOP, 512), []
    bands = mel(sr=RATE, n_fft=stft.n_fft, n_mels=32)
    for block in as_stream(audio).resampled(RATE).blocks(2048 * HOP, 0):
        samples, peak = unit_peak(block.samples)
        parts.append(
            (bands @ np.abs(stft.forward(downmix(samples))))[:, : None if block.last else -1]
            * np.float64(peak)
        )
    levels = np.hstack(parts)
    rises = np.diff(np.log(levels + 1e-3 * levels.max() + 1e-300), prepend=np.nan).clip(0)
    rises = np.nan_to_num(
        np.roll(rises, 1, axis=1)
    )  # a window hears an attack a frame before it is centred on it
    with safe_caches():  # some kernels are made at the first call
        frames = beat_track(onset_envelope=rises.mean(axis=0), sr=RATE, hop_length=HOP, trim=False)[1]
    if len(frames) < 8:
        return 120.0
    first = np.argmax([rises[:3, frames[phase::4]].mean() for phase in range(4)])
    return frames[first:] * HOP / RATE
