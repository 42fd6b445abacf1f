"""What the decoders do not tell: whether a file holds more or less than its headers say, or is several files."""

import re
from dataclasses import dataclass
from typing import BinaryIO, Literal

_BEGINNINGS = {
    "riff": rb"R(?:IFF|IFX|F64)....WAVE",
    "aiff": rb"FORM....AIF[FC]",
    "w64": rb"riff\x2e\x91\xcf\x11\xa5\xd6\x28\xdb",
    "caf": rb"caff\0\x01\0\0desc",
    "au": rb"\.snd\0.......\0\0\0[\x01-\x1b]\0...\0\0\0",
    "flac": rb"fLaC[\0\x80]\0\0\x22",
    "mp4": rb"\0\0\0.ftyp",
    "asf": rb"\x30\x26\xb2\x75\x8e\x66\xcf\x11\xa6\xd9",
    "flv": rb"FLV\x01.\0\0\0\x09",
    "nist": rb"NIST_1A\n",
    "tta": rb"TTA1\x01\0.\0.\0",
    "voc": rb"Creative Voice File\x1a",
    "wavpack": rb"wvpk....[\x02-\x10]\x04......\0{4}(?!\0{4}).{5}[\x18-\x1f\x38-\x3f]",  # the block of sample 0
}
"""How a file begins, for each container whose decoder stops at the end of the first of several joined files."""
_LONGEST_BEGINNING = 64  # bytes


def _size(handle: BinaryIO) -> int:
    return handle.seek(0, 2)


def _read_at(handle: BinaryIO, position: int, count: int) -> bytes:
    handle.seek(position)
    return handle.read(count)


def _after_id3(handle: BinaryIO, position: int) -> int:
    """The end of the ID3v2 tag at a position, or the position itself if no tag is there."""
    tag = _read_at(handle, position, 10)
    if not tag.startswith(b"ID3"):
        return position
    length = 0
    for byte in tag[6:]:  # seven bits in each byte
        length = length * 128 + byte
    return position + 10 + length


def _before_id3(handle: BinaryIO, start: int, stop: int) -> int:
    """The beginning of an ID3v2 tag that ends at `stop`, or else `stop`. A decoder may take such a tag for sound."""
    first = max(start + 1, stop - 2**22)
    for found in re.finditer(rb"ID3[\x02-\x04]\0", _read_at(handle, first, stop - first)):
        if _after_id3(handle, first + found.start()) == stop:
            return first + found.start()
    return stop


def _container_at(handle: BinaryIO, position: int) -> str | None:
    """The key in `_BEGINNINGS` of the file that begins at a position, if one does."""
    head = _read_at(handle, position, _LONGEST_BEGINNING)
    for container, pattern in _BEGINNINGS.items():
        if re.match(pattern, head, re.DOTALL):
            return container
    return None


def _stated_end(handle: BinaryIO, start: int, container: str) -> int | None:
    """Where the file that begins at `start` says that it ends, if its container has a place for that."""
    head = _read_at(handle, start, 32)
    if head.startswith(b"RF64"):
        return start + 8 + int.from_bytes(head[20:28], "little")
    if container in ("riff", "aiff"):
        return start + 8 + int.from_bytes(head[4:8], "little" if head.startswith(b"RIFF") else "big")
    if container == "w64":
        return start + int.from_bytes(head[16:24], "little")
    if container == "au":
        return start + int.from_bytes(head[4:8], "big") + int.from_bytes(head[8:12], "big")
    if container == "mp4":
        return _end_of_boxes(handle, start)
    return None


def _end_of_boxes(handle: BinaryIO, start: int) -> int | None:
    """The end of an MP4 file: its boxes run up to the next file's `ftyp` box."""
    position, size = start, _size(handle)
    while position < size:
        box = _read_at(handle, position, 16)
        if box[4:8] == b"ftyp" and position > start:
            break
        length = int.from_bytes(box[:4], "big")
        if length == 1:  # a length of 64 bits follows the name
            length = int.from_bytes(box[8:16], "big")
        if length < 8:
            return None
        position += length
    return position


def _search(handle: BinaryIO, position: int, container: str) -> int | None:
    """The first place from `position` on where a file of this container begins."""
    pattern, step = re.compile(_BEGINNINGS[container], re.DOTALL), 2**20
    for start in range(position, _size(handle), step):
        found = pattern.search(_read_at(handle, start, step + _LONGEST_BEGINNING))
        if found:
            return start + found.start()
    return None


def _next_file(handle: BinaryIO, start: int) -> int | None:
    """Where another file begins after the one at `start`, if any does."""
    start = _after_id3(handle, start)
    container = _container_at(handle, start)
    if container is None:
        return None
    size = _size(handle)
    end = _stated_end(handle, start, container)
    if end is not None and start < end <= size:
        for position in (end, end + 1):  # a byte may pad the file to an even length
            if position == size:
                return None
            if _container_at(handle, position):
                return position
    # The length is not stated or is wrong, or a tag follows the file.
    return _search(handle, start + 1, container)


def joined_files(handle: BinaryIO) -> list[tuple[int, int]]:
    """The start and stop, in bytes, of each of the files that were joined end to end. Most files give one pair."""
    spans: list[tuple[int, int]] = []
    start = 0
    while True:
        following = _next_file(handle, start)
        if following is None:
            return [*spans, (start, _size(handle))]
        spans.append((start, _before_id3(handle, start, following)))
        start = following


def understated(handle: BinaryIO) -> bool:
    """Whether a WAV or AIFF file has sound after its stated end, as when a recorder loses power."""
    size, head = _size(handle), _read_at(handle, 0, 36)
    if head[:4] not in (b"RIFF", b"RIFX", b"RF64", b"FORM"):
        return False
    order: Literal["little", "big"] = "little" if head[:4] in (b"RIFF", b"RF64") else "big"
    position, after_sound = 12, False
    while position + 64 < size:
        chunk = _read_at(handle, position, 8)
        length = int.from_bytes(chunk[4:], order)
        if chunk[:4] == b"data" and head[:4] == b"RF64":
            length = int.from_bytes(head[28:36], "little")
        if after_sound:  # only another chunk, a tag or padding may follow
            rest = _read_at(handle, position - 1, 2**16)  # some programs leave out the byte that pads a chunk
            is_tag = re.match(rb"(?s).?(ID3|TAG|APETAG|LIST|id3 )", rest)
            is_padding = not rest[1:].strip(b"\0") and size - position < 2**16
            is_chunk = re.match(rb"[\w ]{4}", chunk) and position + 8 + length <= size + 1
            return not (is_tag or is_padding or is_chunk)
        after_sound = chunk[:4] in (b"data", b"SSND")
        position += 8 + length + length % 2
    return False


def mp3_is_cut(handle: BinaryIO) -> bool:
    """Whether an MP3 has a Xing header that counts more bytes than there are. Without one, nobody can tell."""
    first_frame = _read_at(handle, _after_id3(handle, 0), 200)
    found = re.search(rb"(?s)(?:Xing|Info)\0\0\0[\x03\x07\x0b\x0f]....(....)", first_frame)
    return found is not None and int.from_bytes(found[1], "big") > _size(handle) + 200


def flac_frame_number(frame: bytes) -> int | None:
    """The number in the header of a FLAC frame that is flagged as having a fixed block size, else `None`."""
    if len(frame) < 11 or not frame.startswith(b"\xff\xf8"):
        return None
    if frame[4] < 0x80:
        return frame[4]
    # The number is coded as in UTF-8: the leading ones of its first byte count its bytes.
    count = 8 - (frame[4] ^ 0xFF).bit_length()
    number = frame[4] & (0x7F >> count)
    for byte in frame[5 : 4 + count]:
        number = number * 64 + byte % 64
    return number


@dataclass
class Link:
    """A part of a chained Ogg file, which is a file in itself. A stream recorder writes one for each song."""

    start: int
    stop: int = 0
    streams: int = 0
    vorbis: bool = False
    ended: bool = False
    """Whether its last page is flagged as such. Ogg states no length."""
    holes: bool = False
    """Whether pages are missing or damaged."""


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
    """The links of an Ogg file, or an empty list for any other kind of file."""
    if _read_at(handle, 0, 4) != b"OggS":
        return []
    links: list[Link] = []
    previous_began, previous_number = False, 0
    for start, stop, header in ogg_pages(handle):
        begins_stream, ends_stream = bool(header[5] & 2), bool(header[5] & 4)
        number = int.from_bytes(header[18:22], "little")
        if not links or (begins_stream and not previous_began):
            vorbis = _read_at(handle, start + 27 + header[26], 7) == b"\x01vorbis"
            links.append(Link(start, start, vorbis=vorbis))
        link = links[-1]
        link.streams += begins_stream
        page_missing = link.streams == 1 and not begins_stream and number != previous_number + 1
        link.holes |= page_missing or start != link.stop
        link.stop, link.ended = stop, ends_stream
        previous_began, previous_number = begins_stream, number
    return links
