"""Ogg files, which may be several files end to end."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sfmodel.audio.containers import UNDECODABLE, labels, open_container
from sfmodel.audio.headers import Link
from sfmodel.audio.plain import open_plain
from sfmodel.audio.source import Source, skip, warn_truncated
from sfmodel.audio.stream import Stream
from sfmodel.runtime.files import PathLike, open_input
from sfmodel.runtime.spool import Spooled


def open_ogg(path: PathLike, name: str, track: int | None, links: list[Link]) -> Source:
    """All the links, at the first one's rate and with the most channels that any has."""

    def opened(link: Link) -> Source | None:
        file = path
        if len(links) > 1:
            with open_input(path) as handle:
                handle.seek(link.start)
                file = Spooled(handle, name, link.stop - link.start)
        sound = link.vorbis and link.streams == 1 and link.ended and not link.holes and track in (None, 1)
        if sound and (source := open_plain(file, name)):
            return replace(source, **labels(file))
        try:
            return open_container(file, name, track)
        except UNDECODABLE:
            if len(links) == 1:
                raise
            return None

    found = [opened(link) for link in links]
    sources = [source for source in found if source]
    widest = (
        max(sources, key=lambda source: source.channels) if sources else open_container(path, name, track)
    )
    first = (sources or [widest])[0]

    def chunks() -> Iterator[np.ndarray]:
        for source in sources:
            stream = Stream(source.rate, source.channels, 0, lambda read=source.read: read(0))  # type: ignore[misc]
            for chunk in stream.resampled(first.rate).chunks():
                missing = widest.channels - len(chunk)
                yield (
                    chunk.repeat(2, axis=0)
                    if (len(chunk), missing) == (1, 1)
                    else np.pad(chunk, ((0, missing), (0, 0)))
                )
        if None in found or not links[-1].ended or (len(links) == 1 and links[0].holes):
            warn_truncated(name)

    seconds = sum(source.seconds for source in sources)
    return Source(
        first.rate, widest.channels, seconds, lambda at: skip(chunks(), at), widest.speakers, first.tags
    )
