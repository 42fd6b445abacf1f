"""The data sets that describe their own tracks: MUSDB18's stem files, MoisesDB and MedleyDB."""

import json
import mmap
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from sfmodel.datasets.stems.names import read_name, words
from sfmodel.datasets.stems.roles import by_name
from sfmodel.datasets.stems.tracks import (
    ACCOMPANIMENT,
    BACKING,
    LEAD,
    LOSSLESS,
    NAMED_AS_MIX,
    UNUSED,
    VOICE,
    StemSong,
    Track,
    channel_count,
    checked,
    song_name,
)
from sfmodel.runtime.errors import InputError

_MUSDB_STREAMS = ("drums", "bass", "other", "vocals")
_MEDLEYDB_VOICES = re.compile(r"singer|rapper|speaker|vocalists")


def described_songs(root: Path, files: Sequence[Path], sounds: Sequence[Path]) -> list[StemSong]:
    """The songs of these data sets in a folder, given all its files and those of them that hold sound."""
    songs = (*_stem_files(root, sounds), *_moisesdb(root, files, sounds), *_medleydb(root, files, sounds))
    return [checked(song) for song in songs]


def artist_beside(folder: Path) -> str:
    """The artist in a `data.json` that does not list the tracks."""
    try:
        return _artist(json.loads((folder / "data.json").read_bytes()))
    except (OSError, ValueError):
        return ""


def _stem_files(root: Path, sounds: Sequence[Path]) -> Iterator[StemSong]:
    """MUSDB18's files, in Native Instruments' format: a mix and four stems, as the sound tracks of an MP4 file."""
    for path in sounds:
        if not path.name.lower().endswith((".stem.mp4", ".stem.m4a")):
            continue
        labels = ["mixture", *_stream_names(path)]
        tracks = [Track(f"track {n}, {label}", (path,), stream=n) for n, label in enumerate(labels, 1)]
        tracks = by_name(tracks, [read_name(words(label)) for label in labels])
        problem = ""
        if not channel_count(tracks[-1]):
            problem = "it lacks the five sound tracks of a stem file. Copy it again, or export its stems to a folder."
        yield StemSong(
            song_name(root, path.with_name(path.name[: -len(".stem.mp4")])), tuple(tracks), problem=problem
        )


def _stream_names(path: Path) -> Sequence[str]:
    """The names in a stem file's metadata, or else those of MUSDB18's order."""
    try:
        with open(path, "rb") as handle, mmap.mmap(handle.fileno(), 0, access=mmap.ACCESS_READ) as content:
            start = content.rfind(b"stem{")
            text = content[start + 4 : start + 2**14].decode(errors="replace") if start >= 0 else ""
        names = [str(stem["name"]) for stem in json.JSONDecoder().raw_decode(text)[0]["stems"]]
    except (OSError, ValueError, KeyError, TypeError):
        return _MUSDB_STREAMS
    is_named = len(names) == 4 and any(read_name(words(name)).kind != "unknown" for name in names)
    return names if is_named else _MUSDB_STREAMS


def _described(folder: Path, sounds: Iterable[Path], known: dict[str, tuple[str, str]]) -> list[Track]:
    """The sound files with the role and the reason that `known` has under their names without the ending."""
    tracks, seen = [], set()
    for path in sorted(sounds, key=lambda path: path.suffix.lower() not in LOSSLESS):
        role, reason = known.get(path.stem, (UNUSED, "the metadata does not list it as a stem"))
        if path.stem in seen:
            role, reason = UNUSED, "it is there in another format too"
        seen.add(path.stem)
        tracks.append(Track(path.relative_to(folder).as_posix(), (path,), role, reason))
    for stem, (role, _) in known.items():
        if stem not in seen and role != UNUSED:
            tracks.append(Track(stem, (), UNUSED, "the metadata lists it, but it is missing", doubtful=True))
    return tracks


def _moisesdb(root: Path, files: Sequence[Path], sounds: Sequence[Path]) -> Iterator[StemSong]:
    """MoisesDB: `data.json` gives the artist and the type of each track, whose file is `stem name/id.wav`."""
    for path in files:
        if path.name != "data.json":
            continue
        try:
            data = json.loads(path.read_bytes())
            known = {
                str(track["id"]): _moisesdb_role(stem["stemName"], track)
                for stem in data["stems"]
                for track in stem["tracks"]
            }
        except (OSError, ValueError, KeyError, TypeError, AttributeError):
            continue  # the names of the folders still say what the tracks are
        inside = [
            sound for sound in sounds if sound.parent.parent == path.parent or sound.parent == path.parent
        ]
        if any(sound.stem in known for sound in inside):
            tracks = _described(path.parent, inside, known)
            yield StemSong(song_name(root, path.parent), tuple(tracks), _artist(data))


def _moisesdb_role(stem: str, track: dict[str, Any]) -> tuple[str, str]:
    kind = str(track.get("trackType", "")).replace("_", " ")
    reason = kind + (", with bleed" if track.get("has_bleed") else "")
    if stem != "vocals":
        return ACCOMPANIMENT, reason
    if kind.startswith("lead"):
        return LEAD, reason
    return BACKING if re.search("background|choir", kind) else VOICE, reason


def _artist(metadata: object) -> str:
    return str(metadata.get("artist") or "").strip() if isinstance(metadata, dict) else ""


def _medleydb(root: Path, files: Sequence[Path], sounds: Sequence[Path]) -> Iterator[StemSong]:
    """MedleyDB: `X_METADATA.yaml`, anywhere in the folder, gives the instrument of each file in `X_STEMS`."""
    named = {path.name: path for path in files}
    for stems in sorted({path.parent for path in sounds if path.parent.name.endswith("_STEMS")}):
        title = stems.name.removesuffix("_STEMS")
        metadata = named.get(f"{title}_METADATA.yaml", stems.with_name(f"{title}_METADATA.yaml"))
        if not metadata.is_file():
            continue
        folder = stems if stems == root else stems.parent
        inside = [
            path for path in sounds if path.name.startswith(f"{title}_") and path.is_relative_to(folder)
        ]
        name = song_name(root, folder if folder.resolve().name == title or stems == root else folder / title)
        try:
            artist, known, sings_the_melody = _read_medleydb(metadata)
        except InputError as error:
            yield StemSong(name, tuple(_described(folder, inside, {})), problem=str(error))
            continue
        for path in inside:
            if path.stem.endswith("_MIX") or "_RAW_" in path.stem:
                known[path.stem] = (
                    UNUSED,
                    "a raw track of a stem" if "_RAW_" in path.stem else NAMED_AS_MIX,
                )
        melody = named.get(f"{title}_MELODY2.csv") or named.get(f"{title}_MELODY1.csv")
        yield StemSong(
            name, tuple(_described(folder, inside, known)), artist, melody if sings_the_melody else None
        )


def _read_medleydb(path: Path) -> tuple[str, dict[str, tuple[str, str]], bool]:
    """The artist, each stem's role and instrument, and whether the annotated melody is sung throughout."""
    import yaml

    known, sings_the_melody = {}, True
    try:
        data = yaml.load(path.read_bytes(), yaml.BaseLoader)  # which reads every value as text
        has_lead = any(stem.get("component") == "melody" for stem in data["stems"].values())
        for stem in data["stems"].values():
            listed = stem["instrument"]
            instruments = [listed] if isinstance(listed, str) else list(listed)
            sung = [bool(_MEDLEYDB_VOICES.search(instrument)) for instrument in instruments]
            is_melody = stem.get("component") == "melody"
            role, reason = ACCOMPANIMENT, " and ".join(instruments)
            if sung and all(sung):
                role = LEAD if is_melody else VOICE
            elif any(sung) or reason == "Main System":
                role, reason = UNUSED, f"{reason}, which holds both voice and instruments"
            sings_the_melody &= not is_melody or role == LEAD
            bleed = ", with bleed" if data.get("has_bleed") == "yes" else ""
            known[Path(stem["filename"]).stem] = role, reason + bleed
    except (OSError, yaml.YAMLError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path.name} does not list its stems as MedleyDB does. Copy that file again."
        ) from error
    if any(role == LEAD for role, _ in known.values()):
        known = {stem: (BACKING if r == VOICE else r, why) for stem, (r, why) in known.items()}
    return _artist(data), known, sings_the_melody and has_lead
