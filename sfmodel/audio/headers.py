"""What the decoders do not tell: whether a file holds more, or less, than its headers promise."""

import re
from dataclasses import dataclass
from typing import BinaryIO, Literal


def understated(handle: BinaryIO) -> bool:
    """Whether sound goes on after the stated end of a WAV or AIFF file's, as when a recorder loses power."""
    size = handle.seek(0, 2)
    handle.seek(0)
    head, position, passed = handle.read(36), 12, False
    if head[:4] not in (b"RIFF", b"RIFX", b"RF64", b"FORM"):
        return False
    order: Literal["little", "big"] = "little" if head[:4] in (b"RIFF", b"RF64") else "big"
    while position + 64 < size:
        handle.seek(position)
        chunk = handle.read(8)
        length = int.from_bytes(chunk[4:], order)
        if chunk[:4] == b"data" and head[:4] == b"RF64":
            length = int.from_bytes(head[28:36], "little")
        if passed:  # only another chunk or a tag may follow, perhaps without the byte that pads
            handle.seek(position - 1)
            rest = handle.read(2**16)
            follows = re.match(rb"(?s).?(ID3|TAG|APETAG|LIST|id3 )", rest) or (
                not rest[1:].strip(b"\0") and size - position < 2**16
            )
            return not (follows or (re.match(rb"[\w ]{4}", chunk) and position + 8 + length <= size + 1))
        passed = chunk[:4] in (b"data", b"SSND")
        position += 8 + length + length % 2
    return False


def mp3_is_cut(handle: BinaryIO) -> bool:
    """Whether an MP3 has a Xing header that counts more bytes than there are. Without one, nobody can tell."""
    size = handle.seek(0, 2)
    handle.seek(0)
    tag = handle.read(10)
    start = 10 + sum(byte << 7 * (3 - i) for i, byte in enumerate(tag[6:])) if tag[:3] == b"ID3" else 0
    handle.seek(start)
    found = re.search(rb"(?s)(?:Xing|Info)\0\0\0[\x03\x07\x0b\x0f]....(....)", handle.read(200))
    return found is not None and int.from_bytes(found[1], "big") > size + 200


@dataclass
class Link:
    """A stretch of an Ogg file that is a file in itself. A stream recorder chains one for each song."""

    start: int
    stop: int = 0
    streams: int = 0
    vorbis: bool = False
    ended: bool = False
    """Whether its last page is flagged as such. Ogg states no length."""
    holes: bool = False


def ogg_pages(handle: BinaryIO) -> list[tuple[int, int, bytes]]:
    """The start, the stop and the 27-byte header of each whole page. Damage between pages is passed over."""
    pages, position, size = [], 0, handle.seek(0, 2)
    while position + 27 <= size:
        handle.seek(position)
        header = handle.read(27)
        if header[:5] != b"OggS\0":
            found = (header + handle.read(2**16)).find(b"OggS\0")
            position += found if found > 0 else 2**16
            continue
        stop = position + 27 + header[26] + sum(handle.read(header[26]))
        handle.seek(stop)
        whole = stop == size or handle.read(3) in (b"Ogg", b"TAG")
        if whole:
            pages.append((position, stop, header))
        position = stop if whole else position + 27
    return pages


def ogg_links(handle: BinaryIO) -> list[Link]:
    """The links of an Ogg file; none for any other."""
    handle.seek(0)
    links: list[Link] = []
    opening, count = False, 0
    for start, stop, header in ogg_pages(handle) if handle.read(4) == b"OggS" else ():
        first, number = bool(header[5] & 2), int.from_bytes(header[18:22], "little")
        if not links or (first and not opening):
            handle.seek(start + 27 + header[26])
            links.append(Link(start, start, vorbis=handle.read(7) == b"\x01vorbis"))
        link = links[-1]
        link.streams += first
        link.holes |= start != link.stop or (link.streams == 1 and not first and number != count + 1)
        link.stop, link.ended, opening, count = stop, bool(header[5] & 4), first, number
    return links
