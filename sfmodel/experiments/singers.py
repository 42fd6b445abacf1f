"""The experiment of 2012, section 4: cross-validation over the songs of each singer."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from typing import Any

import numpy as np
import pandas as pd

from sfmodel.audio import Audio, AudioLike
from sfmodel.compute import Progress
from sfmodel.errors import InputError, check_choice
from sfmodel.experiments.clips import Clip
from sfmodel.experiments.datasets import load_dataset, mir_songs
from sfmodel.experiments.parallel import each
from sfmodel.files import PathLike, as_path
from sfmodel.singer.features import RATE, Features
from sfmodel.singer.identification import SEGMENT
from sfmodel.singer.identifier import SingerIdentifier, singer_folder
from sfmodel.singer.settings import METHODS
from sfmodel.synthesis import SINGERS, make_song

FOLDS = 4


@dataclass(frozen=True)
class SungSong:
    """A song, its singer, and the fold in which it is tested."""

    singer: str
    name: str
    fold: int
    load: Callable[[], AudioLike]


def singer_songs(dataset: PathLike = "synthetic") -> list[SungSong]:
    """The songs of `"synthetic"`, `"mir-1k"`, `"mir-1k-voice"` (unaccompanied) or a folder of `singer/song`."""
    if dataset == "synthetic":
        pairs = [(singer, fold) for singer in SINGERS for fold in range(1, FOLDS + 1)]
        return [
            SungSong(s, f"{s}_{n}", n, partial(_synthetic, seed, s, n))
            for seed, (s, n) in enumerate(pairs, 100)
        ]
    if dataset in ("mir-1k", "mir-1k-voice"):
        join = partial(_joined, stem="mix" if dataset == "mir-1k" else "voice")
        songs = mir_songs(load_dataset("mir-1k")).items()
        return [SungSong(singer, f"{singer}_{n}", n, partial(join, clips)) for (singer, n), clips in songs]
    if not as_path(dataset).is_dir():
        check_choice("data set or folder", str(dataset), ("synthetic", "mir-1k", "mir-1k-voice"))
    found = groupby(zip(*singer_folder(dataset), strict=True), key=lambda pair: pair[1])
    return [
        SungSong(singer, f"{singer}/{path.name}", index % FOLDS + 1, partial(as_path, path))
        for singer, songs_of in found
        for index, (path, _) in enumerate(songs_of)
    ]


def _synthetic(seed: int, singer: str, fold: int) -> Audio:
    """All singers share a band in each fold, so the band says nothing of who sings."""
    return make_song(seed, duration=2 * SEGMENT, rate=RATE, singer=singer, band=fold, voice_db=-6).mix


def _joined(clips: list[Clip], stem: str) -> Audio:
    """A song's clips in order, cut to whole segments."""
    parts = [getattr(clip.load(), stem) for clip in clips]
    samples, size = np.hstack([part.samples for part in parts]), round(SEGMENT * parts[0].rate)
    return Audio(samples[:, : max(1, samples.shape[1] // size) * size], parts[0].rate)


def _features(identifier: SingerIdentifier, song: SungSong) -> Features:
    return identifier.features(song.load())


def song_features(songs: list[SungSong], *, progress: bool = False, **changes: Any) -> list[Features]:
    """The features of each song, in parallel. They serve all three methods."""
    return list(each(partial(_features, SingerIdentifier(**changes)), songs, progress=progress))


def cross_validate(
    songs: list[SungSong],
    methods: Iterable[str] = METHODS,
    *,
    features: list[Features] | None = None,
    report: Progress | None = None,
    **changes: Any,
) -> pd.DataFrame:
    """One row for each method and segment: its `answer`, and its song's by `all` and by `sung` segments.

    Each fold is tested on models that learnt from the other folds. `changes` go to `SingerIdentifier`.
    `report` is called with the share that is done.
    """
    identifiers = [SingerIdentifier(method, **changes) for method in methods]
    for singer in {song.singer for song in songs}:
        if len({song.fold for song in songs if song.singer == singer}) < 2:
            raise InputError(f"{singer!r} has one song, so none is left to test on: add another.")
    known = list(zip(songs, features or song_features(songs, **changes), strict=True))
    tables: list[pd.DataFrame] = []
    total = len(identifiers) * len(songs)
    for identifier in identifiers:
        for fold in sorted({song.fold for song in songs}):
            if report:
                report(len(tables) / total)
            others = [(found, song.singer) for song, found in known if song.fold != fold]
            identifier.fit(*zip(*others, strict=True))
            for song, result in (
                (song, identifier.identify(found)) for song, found in known if song.fold == fold
            ):
                table = result.segments.drop(columns="stop").rename(columns={"singer": "answer"})
                facts = {
                    "method": identifier.settings.method,
                    "song": song.name,
                    "singer": song.singer,
                    "fold": fold,
                }
                tables.append(
                    table.assign(**facts, vote_all=result.vote("all"), vote_sung=result.vote("sung"))
                )
    columns = ["method", "song", "singer", "fold", "start", "sung", "answer", "vote_all", "vote_sung"]
    return pd.concat(tables, ignore_index=True)[columns]


def accuracy_table(segments: pd.DataFrame, by: str = "method") -> pd.DataFrame:
    """Table 1 of 2012, in percent. Every segment counts, so one that is wrongly found unsung can be wrong."""
    rows = {}
    for name, table in segments.groupby(by, sort=False):
        right, songs = table.answer == table.singer, table.drop_duplicates("song")
        rows[name] = {
            **{f"fold {fold}": share for fold, share in right.groupby(table.fold).mean().items()},
            "segments": right.mean(),
            "songs, all": (songs.vote_all == songs.singer).mean(),
            "songs, sung": (songs.vote_sung == songs.singer).mean(),
        }
    return 100 * pd.DataFrame(rows).T.rename_axis(by)
