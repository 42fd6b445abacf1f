"""The file of a song's corrections, which several tabs or programs may have open at once."""

import hashlib
import tempfile
from collections.abc import Callable
from pathlib import Path

from filelock import FileLock

from sfmodel.audio.stream import Stream
from sfmodel.editor.corrections import Corrections
from sfmodel.editor.transfer import safe_stem
from sfmodel.runtime.errors import InputError
from sfmodel.runtime.files import naming_the_cause

Change = Callable[[Corrections], Corrections]
_LOCK_WAIT = 3.0  # seconds


def identity_of(stream: Stream) -> str:
    """The hash of a song's length and first minute, by which its corrections are found whatever it is called."""
    digest, length = hashlib.sha256(f"{stream.duration:.0f}".encode()), 0
    for chunk in stream.chunks():
        digest.update(chunk.T.tobytes())
        length += chunk.shape[1]
        if length > 60 * stream.rate:
            break
    return digest.hexdigest()[:10]


class CorrectionStore:
    """The `current` corrections of a song, kept in `folder` if one is given.

    A change is a function, which is applied under a lock to what the file holds at that moment. So no tab overwrites
    the work of another. A change that cannot be saved stays in force, and is saved as soon as that is possible.
    """

    def __init__(self, folder: Path | None, name: str, identity: str) -> None:
        self._folder, self._stem, self._ending = folder, safe_stem(name), f"{identity}.corrections.json"
        self._unsaved: list[Change] = []
        self._stamp: object = None  # of the file as it was last read or written
        self._stored = self.current = Corrections()
        self._read()

    @property
    def file(self) -> Path | None:
        """Where the corrections are, or will be."""
        if self._folder is None:
            return None
        named = self._folder / f"{self._stem}.{self._ending}"
        return min(self._folder.glob(f"*{self._ending}"), default=named)

    @property
    def has_unsaved(self) -> bool:
        """Whether some changes could not be saved."""
        return bool(self._unsaved)

    def change(self, change: Change) -> None:
        """Apply a change, and save it. If that fails, an `InputError` says so."""
        self.current = change(self.current)
        if self._folder is not None:
            self._unsaved.append(change)
            self.synchronise()

    def synchronise(self) -> None:
        """Take in what others have saved, and save what is unsaved."""
        if self._folder is None:
            return
        if not self._unsaved:
            if _stamp_of(self.file) != self._stamp:
                self._read()
            return
        # The lock is not beside the file, since it would be left there among the user's corrections.
        place = hashlib.sha256(bytes(self._folder.resolve() / self._ending)).hexdigest()[:16]
        lock = FileLock(Path(tempfile.gettempdir(), f"sfmodel-{place}.lock"), timeout=_LOCK_WAIT)
        try:
            with naming_the_cause("the corrections"), lock:
                self._read()
                file = self.file
                assert file is not None
                self.current.save(file, overwrite=True)
                self._stored, self._unsaved, self._stamp = self.current, [], _stamp_of(file)
        except InputError as error:
            raise InputError(f"Your corrections are not being saved, so download them. {error}") from error

    def _read(self) -> None:
        """Make `current` from the file and the unsaved changes. If the file has gone, what it held is kept."""
        file = self.file
        stamp = _stamp_of(file)
        if file is not None and stamp is not None:
            self._stored = Corrections.load(file)
        self._stamp, self.current = stamp, self._stored
        for change in self._unsaved:
            self.current = change(self.current)


def _stamp_of(file: Path | None) -> tuple[int, int, int] | None:
    """What differs after each saving of a file. `None` if there is no file."""
    if file is None:
        return None
    try:
        status = file.stat()
    except OSError:
        return None
    return status.st_ino, status.st_mtime_ns, status.st_size
