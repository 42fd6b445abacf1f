"""A melody: a pitch and a voicing decision in each frame."""

from dataclasses import dataclass

import numpy as np

from sfmodel.formats.pitch_table import frame_step, read_contour
from sfmodel.melody.notes import Notes, segment_notes, write_midi
from sfmodel.runtime.errors import InputError, check_choice
from sfmodel.runtime.files import PathLike, as_path, whole_file, write_text

ENDINGS = (".csv", ".txt", ".mid", ".midi")


@dataclass(frozen=True, eq=False, repr=False)
class Melody:
    """`times` in seconds, `f0` in Hz and `voiced`, one of each for every frame.

    `f0` holds the best guess in unvoiced frames too, or 0 where there is none.
    """

    times: np.ndarray
    f0: np.ndarray
    voiced: np.ndarray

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

    @property
    def signed_f0(self) -> np.ndarray:
        """Hz, negative where unvoiced: the convention of MIREX and mir_eval."""
        return np.where(self.voiced, self.f0, 0 - self.f0)

    def at(self, times: np.ndarray) -> "Melody":
        """The melody on another time grid. No pitch is drawn across a rest, a leap, or a gap in the frames."""
        position = np.interp(times, self.times, np.arange(len(self.times)))
        before, nearest, after = (step(position).astype(int) for step in (np.floor, np.rint, np.ceil))
        octaves = np.log2(np.maximum(self.f0, 1e-9))
        joined = self.voiced[before] & self.voiced[after] & (np.abs(octaves[after] - octaves[before]) < 1 / 6)
        f0 = np.where(joined, 2 ** np.interp(times, self.times, octaves), self.f0[nearest])
        covered = np.abs(times - self.times[nearest]) <= frame_step(self.times) * 1.001
        return Melody(times, f0, self.voiced[nearest] & covered)

    def between(self, start: float, stop: float) -> "Melody":
        """The frames from `start` to `stop` seconds, and the nearest to either side. Times stay as they are."""
        first, last = np.searchsorted(self.times, [start, stop])
        kept = slice(max(first - 2, 0), last + 2)
        return Melody(self.times[kept], self.f0[kept], self.voiced[kept])

    def notes(self) -> Notes:
        """The contour cut into notes, allowing for vibrato and for the singer's tuning."""
        even = self.at(np.arange(0, self.times[-1] + frame_step(self.times), 0.01))
        return segment_notes(even.f0, even.voiced, 0.01)

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write .csv (time, f0, voiced), .txt (MIREX: negative Hz when unvoiced) or .mid (the notes)."""
        ending = as_path(path).suffix.lower()
        check_choice("ending for a melody file", ending, ENDINGS)
        if ending == ".csv":
            frames = zip(self.times, self.f0, self.voiced.tolist(), strict=True)
            rows = (f"{time:.6f},{f0:.3f},{voiced:d}\n" for time, f0, voiced in frames)
            write_text(path, "time_s,f0_hz,voiced\n" + "".join(rows), overwrite=overwrite)
        elif ending == ".txt":
            rows = (f"{time:.6f}\t{f0:.3f}\n" for time, f0 in zip(self.times, self.signed_f0, strict=True))
            write_text(path, "".join(rows), overwrite=overwrite)
        else:
            with whole_file(path, overwrite=overwrite) as partial:
                write_midi(self.notes(), partial)

    def __repr__(self) -> str:
        return f"Melody({len(self.times)} frames to {self.times[-1]:.2f} s, {self.voiced.mean():.0%} voiced)"


MelodyLike = Melody | PathLike


def load_melody(path: PathLike, *, unit: str | None = None) -> Melody:
    """Read a table of times and pitches, as Tony, Sonic Visualiser, CREPE, MIREX tools or a spreadsheet wrote it.

    Frames that are 0, negative, NaN, blank or left out are unvoiced. `unit`, "hz" or "midi", settles a file
    whose pitches could be either.
    """
    return Melody(*read_contour(path, unit))


def as_melody(melody: MelodyLike) -> Melody:
    """The `Melody` itself, or the one in the file that a path names."""
    return melody if isinstance(melody, Melody) else load_melody(melody)
