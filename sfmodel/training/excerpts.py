"""Keeping a large collection within memory and time: each song gives its most sung excerpt."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import uniform_filter1d

from sfmodel.audio import Audio
from sfmodel.datasets.clips import Clip, Recording
from sfmodel.melody.contour import Melody


def within(clips: Sequence[Clip], hours: float) -> list[Clip]:
    """The clips, each cut to an equal share of `hours`, or to 20 s if that is more."""
    seconds = max(20, int(3600 * hours / max(len(clips), 1)))
    return [replace(clip, load=partial(_excerpt, clip, seconds)) for clip in clips]


def _excerpt(clip: Clip, seconds: int) -> Recording:
    whole = clip.load()
    if (length := int(whole.mix.duration)) <= seconds:
        return whole
    rate, heard = whole.mix.rate, whole.voice or whole.mix
    loudness = heard.samples[0, : length * rate].reshape(length, rate).std(axis=1)
    start = int(uniform_filter1d(loudness, seconds)[seconds // 2 :][: length - seconds].argmax())

    def cut(audio: Audio | None) -> Audio | None:
        return audio and Audio(audio.samples[:, start * rate : (start + seconds) * rate], rate)

    times = np.arange(0, seconds, 0.005)
    near = whole.melody and whole.melody.at(start + times)
    return Recording(
        cut(whole.mix) or whole.mix,
        near and Melody(times, near.f0, near.voiced),
        cut(whole.voice),
        cut(whole.accompaniment),
    )
