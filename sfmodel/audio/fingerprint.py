"""Knowing a recording by its content."""

import hashlib
import os

from sfmodel.audio.signal import Audio, AudioLike, as_stream
from sfmodel.runtime.files import open_input


def fingerprint(audio: AudioLike) -> str:
    """A hash of an `Audio`'s samples or of a file's bytes. A file's name and date do not count."""
    if isinstance(audio, Audio):
        return f"{audio.rate} {audio.samples.shape} {hashlib.sha256(audio.samples.data).hexdigest()}"
    stream = as_stream(audio)  # refuses what is no sound before all of it is read
    if not isinstance(audio, str | os.PathLike):
        digest = hashlib.sha256()
        for chunk in stream.chunks():
            digest.update(chunk.T.tobytes())
        return f"{stream.rate} {stream.channels} {digest.hexdigest()}"
    with open_input(audio) as handle:
        return hashlib.file_digest(handle, "sha256").hexdigest()
