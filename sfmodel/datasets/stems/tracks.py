"""The tracks of a song with their roles, and the voice and accompaniment that they add up to."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sfmodel.audio import Audio
from sfmodel.audio.channels import downmix
from sfmodel.audio.decode import open_stream
from sfmodel.audio.stream import Stream, joined
from sfmodel.runtime.errors import InputError

LEAD = "lead voice"
LEAD_IN_VOICE = "lead voice, within another track"
BACKING = "backing voice"
VOICE = "voice"
VOICE_EFFECT = "effect on the voice"
ACCOMPANIMENT = "accompaniment"
UNUSED = "not used"
SINGING = (LEAD, BACKING, VOICE, VOICE_EFFECT)
NAMED_AS_MIX = "it is named as a mix"
LOSSLESS = (".wav", ".flac", ".aif", ".aiff", ".w64", ".caf", ".bwf", ".rf64", ".wv")


@dataclass(frozen=True)
class Track:
    """A track of a song, and what it was taken as.

    Parameters
    ----------
    label : str
        Its name within the song's folder.
    files : tuple of Path
        Its file, or the two files of its left and right channel.
    role : str
        "lead voice", "backing voice", "voice", "effect on the voice", "accompaniment" or "not used"; or
        "lead voice, within another track" if it serves only as `Recording.lead`.
    reason : str
        Why, unless its name says so plainly.
    doubtful : bool
        Whether the user should check the role.
    stream : int, optional
        Which of the file's sound tracks it is, counted from 1.

    Examples
    --------
    >>> print(Track("master.wav", (Path("master.wav"),), "not used", "it is named as a mix"))
    master.wav (it is named as a mix)
    """

    label: str
    files: tuple[Path, ...]
    role: str = UNUSED
    reason: str = ""
    doubtful: bool = False
    stream: int | None = None

    def __str__(self) -> str:
        return f"{self.label} ({self.reason})" if self.reason else self.label


def open_track(track: Track, start: float = 0.0, duration: float | None = None) -> list[Stream]:
    """The sound of each of a track's files, not yet decoded."""
    return [open_stream(file, start, duration, track=track.stream) for file in track.files]


def channel_count(track: Track) -> int:
    """The number of a track's channels, or 0 if it cannot be opened."""
    try:
        return sum(stream.channels for stream in open_track(track))
    except InputError:
        return 0


@dataclass(frozen=True)
class StemSong:
    """A song in a folder of stems. Printing it shows what each track was taken as.

    Parameters
    ----------
    name : str
        Its path within the folder.
    tracks : tuple of Track
    artist : str
        From the data set's own metadata, if it has any.
    melody : Path, optional
        The annotation of its melody.
    problem : str
        Why the song is left out, and the remedy. It is empty for a song that is used.

    Examples
    --------
    >>> print(StemSong("demo", (Track("Vox.wav", (Path("Vox.wav"),), "voice"),)))
    demo
      voice: Vox.wav
    """

    name: str
    tracks: tuple[Track, ...]
    artist: str = ""
    melody: Path | None = None
    problem: str = ""

    def __str__(self) -> str:
        heading = f"{self.name} is left out: {self.problem}" if self.problem else self.name
        return "\n".join([heading, *role_lines(self.tracks)])


def role_lines(tracks: Sequence[Track]) -> list[str]:
    """An indented line for each role, which lists its tracks."""
    lines = []
    for role in (LEAD, LEAD_IN_VOICE, BACKING, VOICE, VOICE_EFFECT, ACCOMPANIMENT, UNUSED):
        listed = [str(track) for track in tracks if track.role == role]
        if listed:
            lines.append(f"  {role}: {'; '.join(listed)}")
    return lines


def song_name(root: Path, path: Path) -> str:
    """The name of the song at `path`, in the data set whose folder is `root`."""
    return root.resolve().name if path == root else path.relative_to(root).as_posix()


def checked(song: StemSong) -> StemSong:
    """The song with its lead, or with the reason why it cannot be used."""
    found = {track.role for track in song.tracks}
    problem = song.problem
    if not problem and not found & {LEAD, BACKING, VOICE}:
        problem = (
            "no track is taken as its voice. Put 'vocals' in the name of each sung track, "
            "or give a piece without singing to --instrumental."
        )
    elif not problem and ACCOMPANIMENT not in found:
        problem = (
            "no track is taken as its accompaniment. Export the instruments without the voice, and add them."
        )
    tracks = song.tracks
    if BACKING in found and not found & {LEAD, LEAD_IN_VOICE}:  # then the plain voice beside them is the lead
        tracks = tuple(replace(track, role=LEAD) if track.role == VOICE else track for track in tracks)
    return replace(song, tracks=tracks, problem=problem)


def read_tracks(tracks: Sequence[Track]) -> tuple[Audio, Audio, Audio | None]:
    """The voice, the accompaniment and the lead voice, if that is known.

    All tracks begin together. The result has the highest rate and the greatest length of any, and a mono track
    sounds in every channel.
    """
    used = [track for track in tracks if track.role != UNUSED]
    streams = [open_track(track) for track in used]
    rate = max(stream.rate for files in streams for stream in files)
    counts = {sum(stream.channels for stream in files) for files in streams}
    channels = max(counts) if len(counts - {1}) < 2 else 2
    totals = {"accompaniment": np.zeros((channels, 0), np.float32)}
    for track, files in zip(used, streams, strict=True):
        parts = [joined(list(stream.resampled(rate).chunks())) for stream in files]
        length = max(part.shape[1] for part in parts)
        samples = np.vstack([_padded(part, length) for part in parts]) if len(parts) > 1 else parts[0]
        if len(samples) != channels:
            samples = np.repeat(downmix(samples)[None], channels, axis=0)
        stems = {LEAD: ("voice", "lead"), LEAD_IN_VOICE: ("lead",), ACCOMPANIMENT: ("accompaniment",)}
        for stem in stems.get(track.role, ("voice",)):
            totals[stem] = added(totals[stem], samples) if stem in totals else samples
    length = max(total.shape[1] for total in totals.values())
    audio = {stem: Audio(_padded(total, length), rate) for stem, total in totals.items()}
    return audio["voice"], audio["accompaniment"], audio.get("lead")


def _padded(samples: np.ndarray, length: int) -> np.ndarray:
    missing = length - samples.shape[1]
    return np.pad(samples, ((0, 0), (0, missing))) if missing else samples


def added(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The sum of two signals (channels, n) that begin together."""
    length = max(first.shape[1], second.shape[1])
    return _padded(first, length) + _padded(second, length)
