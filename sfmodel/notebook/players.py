"""Something to hear: compressed, and at one gain within a comparison."""

import io
from base64 import b64encode
from collections.abc import Mapping
from html import escape

import numpy as np
import soundfile
import soxr

from sfmodel.audio import Audio
from sfmodel.audio.channels import downmix
from sfmodel.melody.contour import Melody
from sfmodel.notebook.style import Page

_RATE = 24000


def mp3(audio: Audio, gain: float) -> bytes:
    """About 5 kB a second for each channel. More than two channels are mixed down."""
    samples = audio.samples if len(audio.samples) <= 2 else downmix(audio.samples)[None]
    samples = soxr.resample(gain * samples.T, audio.rate, _RATE)
    file = io.BytesIO()
    with soundfile.SoundFile(
        file, "w", _RATE, samples.shape[1], format="MP3", compression_level=0.65
    ) as sound:
        sound.write(samples)
    return file.getvalue()


def shared_gain(sounds: Mapping[str, Audio]) -> float:
    """The gain that brings the loudest of the sounds near full scale."""
    return 0.9 / (max(float(np.abs(audio.samples).max()) for audio in sounds.values()) or 1)


def listen(sounds: Mapping[str, Audio]) -> Page:
    """Make a labelled player for each sound. The sound is stored in the notebook, so use it for sound of your own.

    Parameters
    ----------
    sounds : dict of Audio
        Under their labels. They share one gain, so that a quieter sound plays more quietly.

    Returns
    -------
    Page
        It shows the players when it ends a cell.
    """
    gain = shared_gain(sounds)
    players = (
        f'<div style="display:inline-block;margin:0 1em .5em 0">{escape(name)}<br><audio controls '
        f'src="data:audio/mpeg;base64,{b64encode(mp3(audio, gain)).decode()}"></audio></div>'
        for name, audio in sounds.items()
    )
    return Page("".join(players), f"Players: {'; '.join(sounds)}")


def with_melody(mix: Audio, melody: Melody) -> Audio:
    """Add a melody to a recording as a soft tone, to check it by ear.

    Parameters
    ----------
    mix : Audio
    melody : Melody

    Returns
    -------
    Audio
        In mono.
    """
    from mir_eval.sonify import pitch_contour

    samples = downmix(mix.samples)
    tone = np.zeros(len(samples))
    if len(melody.times) > 1:
        for harmonic in (1, 2, 3):
            pitches, loudness = harmonic * melody.f0, melody.voiced / harmonic**1.5
            tone += pitch_contour(melody.times, pitches, mix.rate, loudness, length=len(samples))
    return Audio(samples + 1.5 * samples.std() * tone, mix.rate)
