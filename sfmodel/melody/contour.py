"""A melody: a pitch and a voicing decision in each frame."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import IO, Any

import numpy as np

from sfmodel.audio.pitch import hz_to_midi, midi_to_hz
from sfmodel.formats.arrays import NoteList, Part, frame_step
from sfmodel.formats.melody_file import read_melody
from sfmodel.formats.pitch_table import write_note_table, write_pitch_table
from sfmodel.runtime.errors import InputError, check_choice, check_flag
from sfmodel.runtime.files import PathLike, as_path, whole_file
from sfmodel.runtime.spool import rereadable
from sfmodel.transcription.key import Key
from sfmodel.transcription.notes import Notes, numbered, segment_notes, tuned
from sfmodel.transcription.score import NOTATION_ENDINGS, Score, notate, score_bytes, write_midi

ENDINGS = (".csv", ".txt", *NOTATION_ENDINGS)


@dataclass(frozen=True, eq=False, repr=False)
class Melody:
    """A pitch and a voicing decision in each of N frames.

    Parameters
    ----------
    times : array, (N,)
        Seconds, rising.
    f0 : array, (N,)
        Hz. It holds the best guess in unvoiced frames too, or 0 where there is none.
    voiced : array of bool, (N,)
    confidence : array, (N,), optional
        From 0 to 1. From the default method, it is the calibrated probability that a voice sings within half
        a semitone of `f0`. From a file, it is that file's column. Otherwise it is 1 where `voiced`, else 0.
    level, change : array, (N,), optional
        The voice's level in dB, and how fast its filter changes, from 0 to 1. A tracked melody has both, and
        `notes` finds repeated notes and their velocities by them.

    Examples
    --------
    >>> Melody([0, 0.01, 0.02], [220, 221, 180], [True, True, False]).signed_f0.tolist()
    [220.0, 221.0, -180.0]
    """

    times: np.ndarray
    f0: np.ndarray
    voiced: np.ndarray
    confidence: np.ndarray = None  # type: ignore[assignment]
    _: KW_ONLY
    level: np.ndarray | None = None
    change: np.ndarray | None = None
    # Notes that were given and not found, and the pitch track to which they belong.
    _written: tuple[Notes, np.ndarray] | None = field(default=None, init=False)
    # The voicing as the tracker gave it, by which a later change is noticed.
    _tracked_voicing: np.ndarray | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        times, f0 = np.array(self.times, float), np.array(self.f0, float)
        voiced = np.array(self.voiced, bool)
        if times.ndim != 1 or not len(times) or not times.shape == f0.shape == voiced.shape:
            raise InputError(
                f"times, f0 and voiced have shapes {times.shape}, {f0.shape} and {voiced.shape}: "
                "give three 1-D arrays of one length, at least 1."
            )
        if not np.isfinite(times).all() or times[0] < 0 or (np.diff(times) <= 0).any():
            raise InputError("The times of a melody must rise, from 0 or later: sort them and drop repeats.")
        f0[~np.isfinite(f0)] = 0
        for name, value in (("times", times), ("f0", np.abs(f0)), ("voiced", voiced & (f0 > 0))):
            object.__setattr__(self, name, value)
        confidence = np.array(self.voiced if self.confidence is None else self.confidence, float)
        if confidence.shape != times.shape or not ((confidence >= 0) & (confidence <= 1)).all():
            raise InputError(
                "confidence cannot be used: give a number from 0 to 1 for each frame, or leave it out."
            )
        object.__setattr__(self, "confidence", confidence)
        for name in ("level", "change"):
            if getattr(self, name) is not None:
                value = np.array(getattr(self, name), float)
                object.__setattr__(self, name, value)
                if value.shape != times.shape or not np.isfinite(value).all():
                    raise InputError(f"{name} cannot be used: give a number for each frame, or leave it out.")

    def frames(self, chosen: Any = slice(None)) -> dict[str, np.ndarray]:
        """The arrays of some frames, without their times, as keywords for a new melody.

        Parameters
        ----------
        chosen : slice or array
            An index of the frames. By default, all of them.

        Returns
        -------
        dict of arrays
        """
        names = ("f0", "voiced", "confidence", "level", "change")
        return {name: getattr(self, name)[chosen] for name in names if getattr(self, name) is not None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({"confidence": state["voiced"].astype(float), **state})  # an early pickle has none

    @property
    def signed_f0(self) -> np.ndarray:
        """Hz, negative where unvoiced: the convention of MIREX and mir_eval."""
        return np.where(self.voiced, self.f0, 0 - self.f0)

    @property
    def is_as_tracked(self) -> bool:
        """Whether `extract_melody` gave this melody, with its present voicing. Its rests are then only estimates."""
        return self._tracked_voicing is not None and np.array_equal(self._tracked_voicing, self.voiced)

    @property
    def is_written(self) -> bool:
        """Whether the pitch track only holds the notes of a score, and so has none of the singer's deviations."""
        if self._written is None:
            return False
        return bool(
            np.isin(self.f0[self.voiced], [midi_to_hz(pitch) for pitch in self._written[0].pitches]).all()
        )

    def at(self, times: np.ndarray) -> "Melody":
        """Interpolate the melody at other times. No pitch is interpolated across a rest, a leap or a gap.

        Parameters
        ----------
        times : array, (M,)
            Seconds, rising. Those that the melody does not cover are unvoiced.

        Returns
        -------
        Melody

        Examples
        --------
        >>> Melody([0, 0.01], [220, 222], [True, True]).at([0.005]).f0.round().tolist()
        [221.0]
        """
        position = np.interp(times, self.times, np.arange(len(self.times)))
        before, nearest, after = (step(position).astype(int) for step in (np.floor, np.rint, np.ceil))
        octaves = np.log2(np.maximum(self.f0, 1e-9))
        joined = self.voiced[before] & self.voiced[after] & (np.abs(octaves[after] - octaves[before]) < 1 / 6)
        f0 = np.where(joined, 2 ** np.interp(times, self.times, octaves), self.f0[nearest])
        covered = np.abs(times - self.times[nearest]) <= frame_step(self.times) * 1.001
        near = self.frames(nearest)
        near.update(f0=f0, voiced=near["voiced"] & covered, confidence=near["confidence"] * covered)
        return Melody(times, **near)

    def between(self, start: float, stop: float) -> "Melody":
        """A part of the melody, whose frames keep their own times.

        Parameters
        ----------
        start, stop : float
            Seconds. The nearest two frames to either side are kept too, for interpolation.

        Returns
        -------
        Melody

        Examples
        --------
        >>> len(Melody(range(10), [220] * 10, [True] * 10).between(4, 6).times)
        6
        """
        first, last = np.searchsorted(self.times, [start, stop])
        kept = slice(max(first - 2, 0), last + 2)
        return Melody(self.times[kept], **self.frames(kept))

    def notes(self) -> Notes:
        """Cut the pitch track into notes, allowing for vibrato and for the singer's tuning.

        Returns
        -------
        Notes
            For a melody that was read from a list of notes, those very notes.

        Examples
        --------
        >>> Melody(np.arange(60) / 100, np.repeat([220, 330], 30), np.ones(60)).notes().midi.tolist()
        [57, 64]
        """
        if self._written is not None and np.array_equal(self.signed_f0, self._written[1]):
            return self._written[0]
        even = self.at(np.arange(0, self.times[-1] + frame_step(self.times), 0.01))
        return segment_notes(even.f0, even.voiced, 0.01, even.level, even.change)

    def score(
        self,
        *,
        beats: Any = None,
        title: str | None = None,
        key: Key | str | None = None,
        metre: str | None = None,
        downbeat: float | None = None,
    ) -> Score:
        """Write the notes down as a score, which a notebook shows engraved.

        Parameters
        ----------
        beats, title, key, metre, downbeat
            As for `save`.

        Returns
        -------
        Score

        Examples
        --------
        >>> print(load_melody("melody.csv").score(beats=96, key="Em").key)
        E minor
        """
        return notate([self.notes()], beats=beats, title=title, key=key, metre=metre, downbeat=downbeat)

    def save(
        self,
        path: PathLike,
        *,
        overwrite: bool = False,
        beats: Any = None,
        bends: bool = False,
        title: str | None = None,
        key: Key | str | None = None,
        metre: str | None = None,
        downbeat: float | None = None,
    ) -> None:
        """Write the contour or its notes, whole or not at all.

        Parameters
        ----------
        path : str or Path
            For the contour, it ends in .csv (time, f0, voiced), .txt (MIREX: negative Hz when unvoiced) or
            .tony.csv (the voiced frames alone, for Tony). For the notes, in .mid or .notes.csv. For a score, in
            .musicxml, .mxl, .pdf or .svg.
        overwrite : bool
            Whether a file of that name may be replaced.
        beats : float or array, optional
            For MIDI and scores: the result of `sfmodel.transcription.beats.track_beats`; or a tempo in beats a
            minute; or the seconds of the beats, of which the first begins a bar. By default, a score takes its
            beats from the notes, and MIDI has 120 a minute. MIDI always keeps the true times.
        bends : bool
            Whether MIDI follows the contour within each note, by pitch bends.
        title : str, optional
            By default, a score has the name of its file.
        key : Key or str, optional
            Such as `"E minor"` or `"Bb major"`. By default, that of `notes()`.
        metre : str, optional
            Such as `"3/4"` or `"6/8"`, in which a beat is a dotted quarter. By default, it is found.
        downbeat : float, optional
            The seconds at which a bar begins. Any bar will do.

        Examples
        --------
        >>> load_melody("melody.csv").save("notes.mid", beats=96, bends=True)
        >>> load_melody("melody.csv").save("waltz.musicxml", beats=96, metre="3/4", title="A waltz")
        """
        name, ending = as_path(path).name.lower(), as_path(path).suffix.lower()
        check_choice("ending for a melody file", ending, ENDINGS)
        check_flag("bends", bends)
        options = {"beats": beats, "title": title, "key": key, "metre": metre, "downbeat": downbeat}
        if ending in NOTATION_ENDINGS:
            save_notation([self], path, overwrite=overwrite, bends=bends, **options)
            return
        for option, value in {"bends": bends or None, **options}.items():
            if value is not None:
                raise InputError(f"{path} cannot hold {option}: save as .mid, or leave that out.")
        with whole_file(path, overwrite=overwrite) as partial:
            if name.endswith(".notes.csv"):
                notes = self.notes()
                pitches = midi_to_hz(notes.pitches)
                write_note_table(partial, notes.onsets, notes.offsets, notes.midi, pitches, notes.velocities)
            else:
                layout = "tony" if name.endswith(".tony.csv") else ending[1:]
                write_pitch_table(partial, layout, self.times, self.signed_f0)

    def as_part(self, *, bends: bool = False) -> Part:
        """The notes, as the writer of MIDI takes them.

        Parameters
        ----------
        bends : bool
            Whether the pitch track goes with them.

        Returns
        -------
        Part
        """
        return self._part(self.notes(), bends)

    def _part(self, notes: Notes, bends: bool) -> Part:
        contour = (
            (self.times[self.voiced], hz_to_midi(self.f0[self.voiced]))
            if bends and self.voiced.any()
            else None
        )
        return Part(notes.onsets, notes.offsets, notes.midi, notes.velocities, contour)

    def __repr__(self) -> str:
        return f"Melody({len(self.times)} frames to {self.times[-1]:.2f} s, {self.voiced.mean():.0%} voiced)"


MelodyLike = Melody | PathLike | IO[Any]


def save_notation(
    melodies: Sequence[Melody], path: PathLike, *, overwrite: bool, bends: bool, **options: Any
) -> None:
    """Write melodies as MIDI or as a score, with the `options` of `Melody.score`."""
    ending = as_path(path).suffix.lower()
    is_midi = ending in (".mid", ".midi")
    if bends and not is_midi:
        raise InputError(f"{path} cannot hold bends: save as .mid, or leave them out.")
    if options["title"] is None and not is_midi:
        options["title"] = as_path(path).stem
    with whole_file(path, overwrite=overwrite) as partial:
        voices = [melody.notes() for melody in melodies]
        if is_midi:
            parts = [melody._part(notes, bends) for melody, notes in zip(melodies, voices, strict=True)]
            write_midi(partial, voices, parts, **options)
        else:
            partial.write_bytes(score_bytes(notate(voices, **options), ending))


def load_melody(path: PathLike | IO[Any], *, unit: str | None = None, track: int | None = None) -> Melody:
    """Read a melody, whose format is found from the file's content.

    Parameters
    ----------
    path : str, Path or file object
        A table of frames or of notes, MIDI, MusicXML, JAMS, Praat's PitchTier, or a layer of Sonic Visualiser or Tony.
        Frames that are 0, negative, NaN, blank or left out are unvoiced.
    unit : "hz" or "midi", optional
        Settles a file whose pitches could be either.
    track : int, optional
        Which of a file's several parts is the melody, counted from 1.

    Returns
    -------
    Melody
        On the file's own frames. Notes are held over frames 10 ms apart.

    Examples
    --------
    >>> import io
    >>> load_melody(io.StringIO("onset,offset,midi\\n0,0.5,60\\n0.5,1,62")).notes().midi.tolist()
    [60, 62]
    """
    found = read_melody(rereadable(path), unit, track)
    if not isinstance(found, NoteList):
        return Melody(**found._asdict())
    notes = tuned(found.onsets, found.offsets, found.pitches)
    return _held(notes if found.numbers is None else numbered(notes, found.numbers))


def _held(notes: Notes) -> Melody:
    """Each note's pitch, held from its onset to its offset."""
    times = np.arange(int(notes.offsets.max(initial=0) * 100) + 2) / 100
    f0 = np.zeros(len(times))
    for onset, offset, pitch in zip(notes.onsets, notes.offsets, notes.pitches, strict=True):
        f0[slice(*np.searchsorted(times, [onset - 1e-6, offset - 1e-6]))] = midi_to_hz(pitch)
    return with_notes(Melody(times, f0, f0 > 0), notes)


def mark_as_tracked(melody: Melody) -> Melody:
    """Record that the melody's present voicing is the tracker's estimate, and return the melody."""
    object.__setattr__(melody, "_tracked_voicing", melody.voiced.copy())
    return melody


def with_notes(melody: Melody, notes: Notes) -> Melody:
    """A copy of the melody whose `notes()` are these."""
    copy = replace(melody)
    object.__setattr__(copy, "_written", (notes, melody.signed_f0))
    return copy


def as_melody(melody: MelodyLike) -> Melody:
    """The `Melody` itself, or the one in a file."""
    return melody if isinstance(melody, Melody) else load_melody(melody)
