"""Finding the recordings in a folder."""

from pathlib import Path

_ENDINGS = "wav w64 flac aif aiff aifc caf au mp3 m4a aac ogg oga opus wma mp4 mov mkv webm avi"
SOUND_ENDINGS = frozenset(f".{ending}" for ending in _ENDINGS.split())


def sound_files(folder: Path) -> list[Path]:
    """The sound and video files in and below a folder, sorted, without hidden ones.

    Endings only tell recordings from the notes and pictures beside them: decoding goes by content.
    """
    return sorted(
        path
        for path in folder.rglob("*")
        if path.suffix.lower() in SOUND_ENDINGS
        and path.is_file()
        and not any(part.startswith((".", "__MACOSX")) for part in path.relative_to(folder).parts)
    )
