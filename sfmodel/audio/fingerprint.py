"""Knowing a recording by its content."""

import hashlib

from sfmodel.audio.signal import Audio, AudioLike, as_stream
from sfmodel.runtime.files import open_input


def fingerprint(audio: AudioLike) -> str:
    """A hash of an `Audio`'s samples or of a file's bytes. A file's name and date do not count."""
    if isinstance(audio, Audio):
        return f"{audio.rate} {audio.samples.shape} {hashlib.sha256(audio.samples.data).hexdigest()}"
    as_stream(audio)  # refuses what is no sound before all of it is read
    with open_input(audio) as handle:
        return hashlib.file_digest(handle, "sha256").hexdigest()
