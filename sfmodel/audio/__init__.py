"""Sound in and out: whole in memory (`Audio`), or in pieces from a file of any length (`Stream`)."""

from sfmodel.audio.signal import Audio, AudioLike, as_audio, as_stream, load_audio

__all__ = ["Audio", "AudioLike", "as_audio", "as_stream", "load_audio"]
