"""What a data set is made of, how each kind of clip is read, and who is credited for it."""

import csv
from collections.abc import Callable
from dataclasses import dataclass, replace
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

    Parameters
    ----------
    mix : Audio
        What a method is given.
    melody : Melody, optional
        The annotated melody.
    voice, accompaniment : Audio, optional
        The true stems, whose sum is the mix.
    spans : ndarray, shape (count, 2) or (count, 3), optional
        Where no melody is known: the start and end in seconds of each word, or of each note with its MIDI number.

    Examples
    --------
    >>> Recording(Audio(np.zeros(8000), 8000), Melody([0, 1], [220, 220], [True, True])).mix.duration
    1.0
    """

    mix: Audio
    melody: Melody | None = None
    voice: Audio | None = None
    accompaniment: Audio | None = None
    spans: np.ndarray | None = None


@dataclass(frozen=True)
class Clip:
    """A recording that is not read until `load()`, so that it is cheap to send to a worker.

    Parameters
    ----------
    name : str
        The label of its rows in a table of scores.
    load : function
        Returns the `Recording`. It is called with no arguments, in whichever process scores the clip.
    files : tuple of Path, optional
        The files that it is read from. No output may replace these.
    artist : str, optional
        Training splits the clips by artist, so that no model is scored on an artist that it was trained on.
    terms : str, optional
        The licence, for the card of a model that is trained on it.

    Examples
    --------
    >>> clip = Clip("my song", lambda: Recording(load_audio("song.mp3"), load_melody("melody.csv")))
    >>> clip.load().mix.rate
    22050
    """

    name: str
    load: Callable[[], Recording]
    files: tuple[Path, ...] = ()
    artist: str = ""
    terms: str = ""


def from_song(song: Song) -> Recording:
    """A synthetic song as a recording with annotations.

    Parameters
    ----------
    song : Song
        From `make_song`.

    Returns
    -------
    Recording
        With its melody and both stems.
    """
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
    stems = [load_audio(path) for path in (voice, *others)]
    lead, *rest = stems
    if len({(stem.rate, stem.samples.shape) for stem in stems}) > 1:
        raise InputError(
            f"The stems in {voice.parent} differ in rate, channels or length: export them alike."
        )
    accompaniment = Audio(np.sum([stem.samples for stem in rest], axis=0), lead.rate)
    melody = None if annotation is None else load_melody(annotation)
    return from_stems(lead, accompaniment, voice_db, melody)


def read_mir1k(audio: Path, labels: Path, voice_db: float) -> Recording:
    """The channels of MIR-1K are its stems. A method sees only their sum, or it could read the panning."""
    both = load_audio(audio)
    if len(both.samples) != 2:
        raise InputError(f"{audio} is not stereo, as MIR-1K's clips are: fetch the set again.")
    midi = np.nan_to_num(read_table(labels).column(0))
    melody = Melody(0.02 * np.arange(1, len(midi) + 1), midi_to_hz(midi) * (midi > 0), midi > 0)
    return from_stems(Audio(both.samples[1], both.rate), Audio(both.samples[0], both.rate), voice_db, melody)


def credited(clips: list[Clip], folder: Path) -> list[Clip]:
    """Clips with the `artist` and `licence` of their `path` in a `credits.csv` in the folder or just above.

    Without one, a name such as MUSDB18's "Artist - Title" gives the artist.
    """
    folder = folder.absolute()
    rows: dict[Path, dict[str, str]] = {}
    for table in (folder.parent / "credits.csv", folder / "credits.csv"):
        if table.is_file():
            with open(table, encoding="utf-8-sig", errors="replace", newline="") as handle:
                for row in csv.DictReader(handle):
                    rows[table.parent / (row.get("path") or "")] = row

    result = []
    for clip in clips:
        row = rows.get(folder / clip.name, {})
        name = clip.name.rsplit("/", 1)[-1]
        artist_by_name = name.split(" - ")[0] if " - " in name else clip.name
        result.append(
            replace(clip, artist=row.get("artist") or artist_by_name, terms=row.get("licence") or "")
        )
    return result
