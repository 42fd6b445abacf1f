"""What a data set is made of, and how each kind of clip is read."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sfmodel.audio import Audio, load_audio
from sfmodel.audio.pitch import midi_to_hz
from sfmodel.formats.text_table import read_table
from sfmodel.melody.contour import Melody, load_melody
from sfmodel.runtime.errors import InputError
from sfmodel.synthesis import Song


@dataclass(frozen=True, eq=False)
class Recording:
    """A mix, and whatever is known to be true of it. The stems have its rate, channels and length.

    >>> Recording(Audio(np.zeros(8000), 8000), Melody([0, 1], [220, 220], [True, True])).mix.duration
    1.0
    """

    mix: Audio
    melody: Melody | None = None
    voice: Audio | None = None
    accompaniment: Audio | None = None
    spans: np.ndarray | None = None
    """Where no melody is known: (count, 2), each word's start and end in seconds; or (count, 3), each note's,
    with its MIDI number."""


@dataclass(frozen=True)
class Clip:
    """A recording that is not read until `load()`, so that it is cheap to send to a worker.

    >>> clip = Clip("my song", lambda: Recording(load_audio("song.mp3"), load_melody("melody.csv")))
    >>> clip.load().mix.rate
    22050
    """

    name: str
    """Its rows in a table of scores have this name."""
    load: Callable[[], Recording]
    """Called with no arguments, in whichever process scores the clip."""
    files: tuple[Path, ...] = ()
    """What it is read from. No output may replace these."""
    artist: str = ""
    """Training never scores an artist with a model that heard them."""
    terms: str = ""
    """The licence, for the card of a model that learns from it."""


def from_song(song: Song) -> Recording:
    """A synthetic song with all its truth."""
    return Recording(song.mix, Melody(song.times, song.f0, song.f0 > 0), song.voice, song.accompaniment)


def from_stems(
    voice: Audio, accompaniment: Audio, voice_db: float, melody: Melody | None = None
) -> Recording:
    """Two stems mixed, with the voice turned up by `voice_db`."""
    voice = Audio(voice.samples * 10 ** (voice_db / 20), voice.rate)
    return Recording(Audio(voice.samples + accompaniment.samples, voice.rate), melody, voice, accompaniment)


def read_annotated(audio: Path, annotation: Path, unit: str | None = None) -> Recording:
    """A mix with a pitch annotation."""
    return Recording(load_audio(audio), load_melody(annotation, unit=unit))


def read_instrumental(audio: Path) -> Recording:
    """A piece in which nobody sings."""
    mix = load_audio(audio)
    times = np.arange(0, mix.duration, 0.01)
    return Recording(mix, Melody(times, 0 * times, 0 * times), accompaniment=mix)


def read_stems(voice: Path, others: list[Path], voice_db: float, annotation: Path | None) -> Recording:
    """A voice's file, and those whose sum accompanies it."""
    lead, *rest = stems = [load_audio(path) for path in (voice, *others)]
    if len({(stem.rate, stem.samples.shape) for stem in stems}) > 1:
        raise InputError(
            f"The stems in {voice.parent} differ in rate, channels or length: export them alike."
        )
    band = Audio(np.sum([stem.samples for stem in rest], axis=0), lead.rate)
    return from_stems(lead, band, voice_db, None if annotation is None else load_melody(annotation))


def read_mir1k(audio: Path, labels: Path, voice_db: float) -> Recording:
    """The channels of MIR-1K are its stems. A method sees only their sum, or it could read the panning."""
    both = load_audio(audio)
    if len(both.samples) != 2:
        raise InputError(f"{audio} is not stereo, as MIR-1K's clips are: fetch the set again.")
    midi = np.nan_to_num(read_table(labels).column(0))
    melody = Melody(0.02 * np.arange(1, len(midi) + 1), midi_to_hz(midi) * (midi > 0), midi > 0)
    return from_stems(Audio(both.samples[1], both.rate), Audio(both.samples[0], both.rate), voice_db, melody)
