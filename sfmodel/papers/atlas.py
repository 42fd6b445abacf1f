"""What K, R and β do on real music: the stored runs of notebook 9 and docs/tuning.md, and their summaries.

Every fit is to an excerpt of `SECONDS` seconds, so that the whole atlas takes about half an hour on one core.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sfmodel.audio import Audio
from sfmodel.datasets.clips import Clip, Recording
from sfmodel.datasets.loaders import load_dataset
from sfmodel.datasets.singers import SungSong, singer_songs
from sfmodel.evaluation.error_kinds import ERROR_KINDS
from sfmodel.evaluation.sweep import sweep
from sfmodel.evaluation.tune import tune
from sfmodel.melody.contour import Melody
from sfmodel.melody.settings import MelodySettings
from sfmodel.runtime.errors import InputError
from sfmodel.separation.settings import SeparationSettings
from sfmodel.singer.settings import SingerSettings

DATASETS = {"adc2004-vocal": "ADC2004 vocal", "mir-40": "MIR-40", "songs-stems": "produced stems"}
SECONDS = 4
SUNG_SHARE = 0.75
"""An excerpt should have rests as well as singing, or one of the two voicing errors could not occur."""
SEEDS = [0, 1]
"""The first is run everywhere. The others are run at a method's own K and R, to show how much chance matters."""
BETAS = [0.0, 0.1, 0.3, 1.0, 3.0, 10.0, 40.0, 100.0, 300.0, 1000.0]
_GSMM_GRIDS = [{"K": [1, 2], "R": [1, 20, 200]}, {"K": [8], "R": [20]}]  # the time of a fit grows with K
GRIDS: dict[str, list[dict[str, Any]]] = {
    "imm": [{"K": [1, 4, 16], "R": [1, 8, 64, 200]}],
    "simm": [{"K": [1, 2, 16], "R": [1, 10, 100]}],
    "gsmm": _GSMM_GRIDS,
    "sgsmm": _GSMM_GRIDS,
    "true-melody": [{"K": [4], "R": [1, 4, 20, 200]}, {"K": [1, 16], "R": [20]}],
}
"""The values of K and R for each method. Its own values are among them."""
MODELS = ("imm", "simm", "gsmm", "sgsmm")
SLOW = ("gsmm", "sgsmm", "true-melody")
"""Outside ADC2004, these take only the first clip of each singer, since the intervals count singers."""
GAUSSIANS = [1, 2, 4, 8, 32]
SONG_SECONDS = 30
TRIALS = 40


def excerpt(recording: Recording) -> Recording:
    """The `SECONDS` of a recording in which the sung share of the reference is nearest to `SUNG_SHARE`.

    It starts on a whole second. The choice looks at the annotation alone, and never at a method's result.
    """
    reference = recording.melody
    if reference is None:
        raise InputError("This clip has no annotated melody, so no excerpt can be chosen: add one.")

    def frames(start: int) -> np.ndarray:
        return (reference.times >= start) & (reference.times < start + SECONDS)

    last_start = max(0, int(recording.mix.duration) - SECONDS)
    starts = [start for start in range(last_start + 1) if frames(start).any()]
    start = min(starts, key=lambda start: abs(reference.voiced[frames(start)].mean() - SUNG_SHARE))

    def cut(sound: Audio) -> Audio:
        samples = sound.samples[:, start * sound.rate : (start + SECONDS) * sound.rate]
        return Audio(samples.copy(), sound.rate)  # a view would keep the whole song in memory

    kept = frames(start)
    melody = Melody(reference.times[kept] - start, reference.f0[kept], reference.voiced[kept])
    stems = [None if stem is None else cut(stem) for stem in (recording.voice, recording.accompaniment)]
    return Recording(cut(recording.mix), melody, stems[0], stems[1])


def _load_excerpt(clip: Clip) -> Recording:
    return excerpt(clip.load())


def excerpts(dataset: str) -> list[Clip]:
    """The clips of a data set as the atlas scored them.

    Parameters
    ----------
    dataset : str
        A name or a folder, as for `load_dataset`.

    Returns
    -------
    list of Clip
        Each loads an excerpt of 4 s, whose times start from 0.

    Examples
    --------
    >>> excerpts("synthetic")[0].load().mix.duration
    4.0
    """
    return [replace(clip, load=partial(_load_excerpt, clip)) for clip in load_dataset(dataset)]


def _in_memory(clips: list[Clip]) -> list[Clip]:
    """The clips read once, since decoding a whole song takes longer than a fit to its excerpt."""
    return [replace(clip, load=partial(replace, clip.load())) for clip in clips]


def _clips_for(method: str, dataset: str, clips: list[Clip]) -> list[Clip]:
    if method not in SLOW or dataset == "adc2004-vocal":
        return clips
    first_of_singer: dict[str, Clip] = {}
    for clip in clips:
        first_of_singer.setdefault(clip.artist, clip)
    return list(first_of_singer.values())


def _sweeps(methods: Sequence[str], datasets: Iterable[str], **options: Any) -> pd.DataFrame:
    """Each method's grids on each data set, and its own K and R with the other seeds."""
    tables = []
    for dataset in datasets:
        loaded = _in_memory(excerpts(dataset))
        singers = {clip.name: clip.artist for clip in loaded}
        for method in methods:
            own = own_settings(method)
            grids = [{**grid, "seed": SEEDS[:1]} for grid in GRIDS[method]]
            grids.append({"K": [own["K"]], "R": [own["R"]], "seed": SEEDS[1:]})
            for grid in grids:
                scores = sweep(_clips_for(method, dataset, loaded), method=method, **grid, **options)
                tables.append(scores.assign(dataset=dataset, singer=scores["clip"].map(singers)))
    return pd.concat(tables, ignore_index=True)


_LABELS = ["dataset", "singer", "clip", "method", "K", "R", "seed"]


def melody_run() -> pd.DataFrame:
    """The four models at each K, R and β, with the kinds of error, on each excerpt."""
    scores = _sweeps(MODELS, DATASETS, beta=BETAS, errors=True)
    return scores[[*_LABELS, "beta", "RPA", "OA", *ERROR_KINDS, "error"]]


def separation_run() -> pd.DataFrame:
    """K and R of `guided` separation, on the excerpts that have stems.

    The fit is given the annotated melody. A tracker that finds no voice in a short excerpt would leave a silent
    stem, whose SDR says nothing of K and R.
    """
    scores = _sweeps(["true-melody"], ["mir-40", "songs-stems"], task="separation")
    return scores[[*_LABELS, "SDR", "SIR", "SAR", "error"]]


def _opening(song: SungSong) -> Audio:
    audio = song.load()
    assert isinstance(audio, Audio)
    return Audio(audio.samples[:, : SONG_SECONDS * audio.rate], audio.rate)


def singers_run() -> pd.DataFrame:
    """The number of Gaussians for each singer, by four-fold cross-validation on the openings of MIR-1K's songs."""
    songs = [replace(song, load=partial(_opening, song)) for song in singer_songs("mir-1k")]
    methods = ["mix", "v-sep", "v-sep-uncrt"]
    # The package's background model has one number of Gaussians, so here every GMM is fitted from the start.
    scores = sweep(songs, task="singer", method=methods, gaussians=GAUSSIANS, adapt=False)  # type: ignore[arg-type]
    del scores["adapt"]
    scores.insert(0, "singer", scores["clip"].map({song.name: song.singer for song in songs}))
    return scores


def tuning_run() -> pd.DataFrame:
    """What `tune` gains for each model on held-out singers, with the three data sets pooled.

    It chooses among the values of the atlas, so after `melody_run` the cache has every score that it needs.
    """
    loaded = {dataset: _in_memory(excerpts(dataset)) for dataset in DATASETS}
    tables = []
    for method in MODELS:
        clips = [clip for dataset in DATASETS for clip in _clips_for(method, dataset, loaded[dataset])]
        found = tune(clips, method, **GRIDS[method][0], beta=BETAS, trials=TRIALS)
        search = {"trials": len(found.trials), "fits": len(found.trials.drop_duplicates(["K", "R"]))}
        tables.append(found.held_out.assign(method=method, **search, **found.best))
    columns = ["method", "trials", "fits", "K", "R", "beta", *found.held_out.columns]
    return pd.concat(tables, ignore_index=True)[columns]


def own_settings(method: str) -> dict[str, Any]:
    """The values that a method uses unless it is told otherwise.

    Parameters
    ----------
    method : str
        A method of melody extraction, `"true-melody"` for guided separation, or a method of singer identification.

    Returns
    -------
    dict
        K, R and beta for a melody; K and R for separation; the number of `gaussians` for singers.

    Examples
    --------
    >>> own_settings("imm")
    {'K': 4, 'R': 64, 'beta': 3.0}
    """
    if method == "true-melody":
        return {"K": SeparationSettings.K, "R": SeparationSettings.R}
    if method in ("mix", "v-sep", "v-sep-uncrt"):
        return {"gaussians": SingerSettings.gaussians}
    settings = MelodySettings.of(method)
    return {"K": settings.K, "R": settings.R, "beta": settings.beta}


def rows_at(scores: pd.DataFrame, settings: Mapping[str, Any]) -> pd.DataFrame:
    """The rows of a table that have the given value in each of some columns.

    Parameters
    ----------
    scores : DataFrame
    settings : dict
        From a column's name to a value.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> rows_at(pd.DataFrame({"K": [1, 4], "OA": [70, 80]}), {"K": 4}).OA.tolist()
    [80]
    """
    chosen = np.ones(len(scores), bool)
    for name, value in settings.items():
        chosen &= (scores[name] == value).to_numpy()
    return scores[chosen]


def shared_seeds(scores: pd.DataFrame, settings: list[str]) -> pd.DataFrame:
    """The rows of those seeds that were run with every combination of these settings, so that all compare fairly."""
    seeds = [set(rows.seed) for _, rows in scores.groupby(settings)]
    return scores[scores.seed.isin(set.intersection(*seeds))]


def singer_interval(values: pd.Series, singers: pd.Series) -> float:
    """Half the width of the 95% interval of a mean over clips, given that one singer's clips are correlated.

    This is the cluster-robust standard error with Student's t. With one clip for each singer it is the usual one.
    """
    from scipy.stats import t

    sums = (values - values.mean()).groupby(singers).sum()
    count = len(sums)
    if count < 2:
        return float("nan")
    standard_error = np.sqrt(count / (count - 1) * (sums**2).sum()) / len(values)
    return float(t.ppf(0.975, count - 1) * standard_error)


def effects(scores: pd.DataFrame, setting: str, measure: str = "OA") -> pd.DataFrame:
    """What one setting does to each method, with the others at the method's own values.

    Parameters
    ----------
    scores : DataFrame
        A stored run of the atlas, or some of its rows. Seeds that every value was run with are averaged first.
    setting : str
        `"K"`, `"R"`, `"beta"` or `"gaussians"`.
    measure : str
        The column to summarise.

    Returns
    -------
    DataFrame
        Indexed by method and by the setting's value: the `mean` over clips, its `change` from the method's own
        value on the same clips, and half the width of that change's 95% `interval` over singers. All three are in
        the unit of the measure.

    Examples
    --------
    >>> clips = {"clip": list("abab"), "singer": list("xyxy"), "method": "mix", "gaussians": [8, 8, 1, 1]}
    >>> effects(pd.DataFrame({**clips, "seed": 0, "song": [90, 80, 70, 50]}), "gaussians", "song").change.tolist()
    [-25.0, 0.0]
    """
    rows = []
    for method, table in scores.groupby("method", sort=False):
        others = own_settings(str(method))
        own = others.pop(setting)
        by_clip = shared_seeds(rows_at(table, others), [setting]).pivot_table(
            measure, ["singer", "clip"], setting
        )
        singers = by_clip.index.to_frame().singer
        for value in by_clip.columns:
            change = by_clip[value] - by_clip[own]
            rows.append(
                (method, value, by_clip[value].mean(), change.mean(), singer_interval(change, singers))
            )
    columns = ["method", setting, "mean", "change", "interval"]
    return pd.DataFrame(rows, columns=columns).set_index(["method", setting])


def spans(scores: pd.DataFrame, measure: str = "OA") -> pd.DataFrame:
    """How far each setting moves a method's mean score, from its worst value in the atlas to its best.

    Parameters
    ----------
    scores : DataFrame
        The stored run `atlas`, or some of its rows.
    measure : str
        The column to summarise.

    Returns
    -------
    DataFrame
        A row for each method: its mean at its `own` settings, and the span along `K`, `R`, `beta` and `seed`
        with the other settings at its own values. All are in the unit of the measure.

    Examples
    --------
    >>> points = {"method": "imm", "K": [4, 1], "R": 64, "beta": 3.0, "seed": 0, "OA": [80, 77]}
    >>> spans(pd.DataFrame(points)).K.tolist()
    [3.0]
    """
    rows = {}
    for method, table in scores.groupby("method", sort=False):
        own = own_settings(str(method))
        row = {"own": rows_at(table, own)[measure].mean()}
        for setting in (*own, "seed"):
            others = {name: value for name, value in own.items() if name != setting}
            line = rows_at(table, others)
            if setting != "seed":
                line = shared_seeds(line, [setting])
            means = line.groupby(setting)[measure].mean()
            row[setting] = means.max() - means.min()
        rows[method] = row
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("method")
