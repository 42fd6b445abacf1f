"""The experiment of 2012, section 4: cross-validation over the songs of each singer."""

import zlib
from collections.abc import Iterable
from functools import partial
from typing import Any

import pandas as pd

from sfmodel.datasets.singers import SungSong, singer_songs
from sfmodel.runtime.cache import Cache
from sfmodel.runtime.compute import Progress
from sfmodel.runtime.errors import InputError
from sfmodel.runtime.files import PathLike
from sfmodel.runtime.parallel import each
from sfmodel.singer.features import Features
from sfmodel.singer.identifier import SingerIdentifier
from sfmodel.singer.settings import METHODS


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
    tested: list[Features] | None = None,
    report: Progress | None = None,
    **changes: Any,
) -> pd.DataFrame:
    """The experiment of 2012, section 4: each fold is tested on models that learnt from the other folds.

    Parameters
    ----------
    songs : list of SungSong
    methods : list of str
    features : list of Features, optional
        From `song_features`, if they are at hand.
    tested : list of Features, optional
        Other versions of the same songs, to test on in their place.
    report : function, optional
        Called with the share that is done.
    **changes
        Settings of `SingerIdentifier`.

    Returns
    -------
    DataFrame
        One row for each method and 10 s segment: its `answer`, and its song's by `all` and by `sung`
        segments.

    Examples
    --------
    >>> songs = [SungSong("alto", f"take {n}", n, lambda: "song.mp3") for n in (1, 2)]
    >>> accuracy_table(cross_validate(songs, ["mix"], gaussians=2)).segments.tolist()
    [100.0]
    """
    identifiers = [SingerIdentifier(method, **changes) for method in methods]
    for singer in {song.singer for song in songs}:
        if len({song.fold for song in songs if song.singer == singer}) < 2:
            raise InputError(f"{singer!r} has one song, so none is left to test on: add another.")
    known = list(zip(songs, features or song_features(songs, **changes), strict=True))
    exam = list(zip(songs, tested, strict=True)) if tested else known
    tables: list[pd.DataFrame] = []
    total = len(identifiers) * len(songs)
    for identifier in identifiers:
        for fold in sorted({song.fold for song in songs}):
            if report:
                report(len(tables) / total)
            others = [(found, song.singer) for song, found in known if song.fold != fold]
            identifier.fit(*zip(*others, strict=True))
            for song, result in (
                (song, identifier.identify(found)) for song, found in exam if song.fold == fold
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


def sweep_singers(
    dataset: Any, grid: list[dict[str, Any]], cache: PathLike | bool, spread: dict[str, Any]
) -> pd.DataFrame:
    """`cross_validate` at each point of a grid, song by song. Points with one front end share its features."""
    songs = list(dataset) if isinstance(dataset, list | tuple) else singer_songs(dataset)
    fronts: dict[object, list[tuple[int, dict[str, Any]]]] = {}
    for index, point in enumerate(grid):
        given = {name: value for name, value in point.items() if value is not None}
        settings = SingerIdentifier(**given).settings
        values = {name: getattr(settings, name, given.get(name)) for name in point}
        fronts.setdefault(settings.front_end, []).append((index, values))
    tables: dict[int, pd.DataFrame] = {}
    for points in fronts.values():
        identifier = SingerIdentifier(cache=cache, **points[0][1])
        features = list(each(partial(_features, identifier), songs, **spread))
        score = partial(_score_songs, Cache.at(cache), songs, features)
        tables |= dict(
            zip((index for index, _ in points), each(score, [v for _, v in points], **spread), strict=True)
        )
    return pd.concat([tables[index] for index in sorted(tables)], ignore_index=True)


def _score_songs(
    cache: Cache, songs: list[SungSong], features: list[Features], values: dict[str, Any]
) -> pd.DataFrame:
    key = (
        values,
        [(s.singer, s.fold, zlib.crc32(f.voice.tobytes())) for s, f in zip(songs, features, strict=True)],
    )
    if not (scores := cache.get(key)):
        changes = {name: value for name, value in values.items() if name != "method"}
        found = cross_validate(songs, [values["method"]], features=features, **changes)
        right = pd.DataFrame(
            {"segments": found.answer == found.singer, "song": found.vote_sung == found.singer}
        )
        means = 100 * right.groupby(found.song).mean().loc[[song.name for song in songs]]
        cache.put(key, scores := {name: means[name].to_numpy(float) for name in means})
    return pd.DataFrame({"clip": [song.name for song in songs], **values, **scores, "error": ""})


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
