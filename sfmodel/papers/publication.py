"""The tables of `make paper`: the scores behind them, and their layout with names, units and intervals.

Only the scores that the three papers' own tables need are ever computed again here, with one seed.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from sfmodel.datasets.catalogue import MissingData
from sfmodel.datasets.loaders import load_dataset
from sfmodel.datasets.singers import singer_songs
from sfmodel.evaluation.metrics import interval, summarise
from sfmodel.evaluation.paired import segment_gain
from sfmodel.evaluation.runner import evaluate
from sfmodel.evaluation.singers import accuracy_table, cross_validate
from sfmodel.formats.score_table import HIGH, LOW, PLUS_MINUS
from sfmodel.papers.names import METHOD_NAMES, column_name, method_name
from sfmodel.papers.songs import FIGURES
from sfmodel.papers.stored import stored
from sfmodel.papers.tables import TABLE_2008, TABLE_2009, TABLE_2012, subset
from sfmodel.runtime.errors import InputError

STORED, RECOMPUTED = "stored run", "recomputed"
MODELS = ("imm", "gsmm", "simm", "sgsmm")
# Each model stands next to its printed version, so that the two share the stages that they have in common.
_MODEL_RUNS = [name for model in MODELS for name in (model, f"{model}-printed")]
_MELODY_RUNS = {
    "adc2004": [*_MODEL_RUNS, "enhanced", "trained"],
    "mirex05": _MODEL_RUNS,
    "mir-40": ["simm", "simm-printed", "sgsmm", "sgsmm-printed"],  # the paper has only these on MIR-1K
}
_DATASET_NAMES = {"adc2004": "ADC2004", "mirex05": "MIREX05", "mir-40": "MIR-40", "mir-1k": "MIR-1K"}
_SEPARATOR_NAMES = {
    "ours": "Wiener filter",
    "ours, unvoiced": "Wiener, unvoiced too",
    "ours, true melody": "Wiener, true melody",
    "ours, trained": "Neural network",
    "nearest neighbours": "Nearest neighbours",
    "oracle Wiener": "Oracle Wiener filter",
}
_SONG_SET_NAMES = {
    "songs-stems": "Stems",
    "songs-charts": "Karaoke charts",
    "songs-words": "Timed words",
    "songs-instrumental": "Instrumentals",
}


@dataclass(frozen=True)
class Run:
    """Scores, and where they came from.

    Attributes
    ----------
    scores : DataFrame
        As from `evaluate` or `cross_validate`, with a column `dataset`.
    sources : dict
        For each data set that has scores, `"recomputed"` or `"stored run"`.
    skipped : dict
        What was to be recomputed but could not be, and why.
    """

    scores: pd.DataFrame
    sources: dict[str, str]
    skipped: dict[str, str]

    def facts(self, *datasets: str) -> dict[str, Any]:
        """The `source`, `datasets` and `seeds` for a manifest, of the named data sets or else of all."""
        sources = {name: source for name, source in self.sources.items() if name in datasets or not datasets}
        if len(set(sources.values())) == 1:
            [summary] = set(sources.values())
        else:
            summary = ", ".join(f"{source} for {_DATASET_NAMES[name]}" for name, source in sources.items())
        return {"source": summary, "datasets": list(sources), "seeds": [0]}


def melody_run(recompute: bool) -> Run:
    """The scores for Table 1 of 2008 and Table 1 of 2009, with seed 0.

    Parameters
    ----------
    recompute : bool
        Whether to score the recordings again. A data set that is missing falls back on the stored run.

    Returns
    -------
    Run
        MIREX05 has no stored run, so it has scores only if it was recomputed.
    """
    kept = pd.concat([stored("methods"), stored("printed")]).query("seed == 0")
    wanted = [(dataset, method) for dataset, methods in _MELODY_RUNS.items() for method in methods]
    kept = kept[pd.MultiIndex.from_frame(kept[["dataset", "method"]]).isin(wanted)]
    computations = {name: partial(_score_melodies, name) for name in _MELODY_RUNS}
    return _run(kept, computations, recompute, "the melody scores")


def singer_run(recompute: bool) -> Run:
    """The answers for Table 1 of 2012, with the paper's settings. The three methods share their features.

    Parameters
    ----------
    recompute : bool
        Whether to run the cross-validation again. Without MIR-1K it falls back on the stored run.

    Returns
    -------
    Run
    """
    kept = stored("singers").query("run == 'paper'").assign(dataset="mir-1k")
    computations = {"mir-1k": lambda: cross_validate(singer_songs("mir-1k"), preset="paper")}
    return _run(kept, computations, recompute, "singer identification")


def _score_melodies(dataset: str) -> pd.DataFrame:
    scores = evaluate(load_dataset(dataset), _MELODY_RUNS[dataset])
    failed = scores[scores.error != ""]
    if len(failed):  # a mean over the other clips could not be compared with the paper's
        raise InputError(f"The clip {failed['clip'].iloc[0]} failed: {failed.error.iloc[0]}")
    return scores


def _run(
    kept: pd.DataFrame, computations: Mapping[str, Callable[[], pd.DataFrame]], recompute: bool, what: str
) -> Run:
    """For each data set, new scores if they are wanted and can be had, and otherwise those in `kept`."""
    tables, sources, skipped = [], {}, {}
    for dataset, compute in computations.items():
        scores, source = kept[kept.dataset == dataset], STORED
        if recompute:
            try:
                scores, source = compute().assign(dataset=dataset), RECOMPUTED
            except (MissingData, InputError) as error:
                instead = "The stored run is used." if len(scores) else "It has no stored run."
                skipped[f"recomputing {what} on {_DATASET_NAMES[dataset]}"] = f"{instead} {error}"
        if len(scores):
            tables.append(scores)
            sources[dataset] = source
    return Run(pd.concat(tables, ignore_index=True), sources, skipped)


def _mean_and_interval(scores: pd.DataFrame, measure: str, heading: str) -> dict[str, float]:
    return {heading: scores[measure].mean(), heading + PLUS_MINUS: interval(scores, measure)}


def _under(group: str, cells: Mapping[str, float]) -> dict[tuple[str, str], float]:
    return {(group, heading): value for heading, value in cells.items()}


def _frame(
    rows: Mapping[Any, Mapping[Any, float]], labels: Sequence[str], columns: Any = None
) -> pd.DataFrame:
    """A table of these rows, whose row labels have the headings `labels`. Keys that are tuples give levels."""
    columns = list(columns or dict.fromkeys(name for row in rows.values() for name in row))
    values = [[row.get(name) for name in columns] for row in rows.values()]
    index = pd.Index(list(rows)).set_names(list(labels))
    return pd.DataFrame(values, index, pd.Index(columns), dtype=float)


def table_2008(scores: pd.DataFrame) -> pd.DataFrame:
    """Lay out Table 1 of 2008 as the paper does, with our runs under the published rows.

    Parameters
    ----------
    scores : DataFrame
        From `melody_run`.

    Returns
    -------
    DataFrame
        Raw pitch accuracy and overall accuracy in percent. Ours have 95% intervals over clips.
    """
    headings = {"RPA": "Raw pitch (%)", "OA": "Overall (%)"}
    ours = {
        "imm-printed": "Ours: IMM as printed",
        "imm": "Ours: IMM, tuned",
        "enhanced": "Ours: rule-based",
        "trained": "Ours: neural network",
    }
    rows: dict[tuple[str, str], dict[str, float]] = {}
    for songs in ("opera", "vocal"):
        for system, published in TABLE_2008.iterrows():
            name = str(system).replace("Durrieu et al. 2008", "Proposed method").replace("MIREX 2006, p", "P")
            rows[songs.title(), name] = {text: published[f"{songs} {key}"] for key, text in headings.items()}
        clips = subset(scores, f"adc2004-{songs}")
        for method, name in ours.items():
            rows[songs.title(), name] = {}
            for measure, text in headings.items():
                rows[songs.title(), name] |= _mean_and_interval(clips[clips.method == method], measure, text)
    columns = [text + ending for text in headings.values() for ending in ("", PLUS_MINUS)]
    return _frame(rows, ["Songs", "System"], columns)


def table_2009(scores: pd.DataFrame) -> pd.DataFrame:
    """Lay out Table 1 of 2009, with our runs under each published row.

    Parameters
    ----------
    scores : DataFrame
        From `melody_run`.

    Returns
    -------
    DataFrame
        Raw pitch accuracy and total (overall) accuracy as fractions, as the paper prints them. Ours have 95%
        intervals over clips. The paper's MIR-1K is the whole set, so our sample MIR-40 has its own columns.
    """
    headings = {"RPA": "Raw pitch", "OA": "Total"}
    groups = {name: f"{text} (fraction)" for name, text in _DATASET_NAMES.items()}
    fractions = scores.assign(RPA=scores.RPA / 100, OA=scores.OA / 100)
    rows: dict[tuple[str, str], dict[tuple[str, str], float]] = {}
    for model in MODELS:
        rows[method_name(model), "Published"] = {
            (groups[dataset], text): TABLE_2009.loc[model, f"{_DATASET_NAMES[dataset]} {measure}"] / 100
            for dataset in ("adc2004", "mirex05", "mir-1k")
            for measure, text in headings.items()
        }
        for method, source in ((f"{model}-printed", "Ours, as printed"), (model, "Ours, tuned")):
            row = rows[method_name(model), source] = {}
            for dataset, clips in fractions[fractions.method == method].groupby("dataset"):
                for measure, text in headings.items():
                    row |= _under(groups[str(dataset)], _mean_and_interval(clips, measure, text))
    order = ("adc2004", "mirex05", "mir-1k", "mir-40")
    columns = [
        (groups[name], text + end) for name in order for text in headings.values() for end in ("", PLUS_MINUS)
    ]
    return _frame(rows, ["Algorithm", "Source"], columns).dropna(axis=1, how="all")


def table_2012(segments: pd.DataFrame) -> pd.DataFrame:
    """Lay out Table 1 of 2012, with our run under each published row.

    Parameters
    ----------
    segments : DataFrame
        From `singer_run`.

    Returns
    -------
    DataFrame
        Accuracy in percent. Our totals have 95% intervals from a bootstrap over songs.
    """
    per_segment, per_song = "Accuracy per 10 s singing segment (%)", "Accuracy per song (%)"
    headings = {f"fold {fold}": (per_segment, f"Fold {fold}") for fold in range(1, 5)}
    headings |= {
        "segments": (per_segment, "Total"),
        "songs, all": (per_song, "All segments"),
        "songs, sung": (per_song, "Sung segments"),
    }
    accuracies = accuracy_table(segments)
    rows = {}
    for method, published in TABLE_2012.iterrows():
        answers = segments[segments.method == method]
        songs = answers.drop_duplicates("song")
        totals = {
            "segments": answers,
            "songs, all": songs.assign(answer=songs.vote_all),
            "songs, sung": songs.assign(answer=songs.vote_sung),
        }
        ours = {}
        for key, (group, text) in headings.items():
            ours[group, text] = accuracies.loc[method].get(key)
            if key in totals:
                accuracy = segment_gain(totals[key])
                ours |= _under(group, {text + LOW: accuracy.low, text + HIGH: accuracy.high})
        rows[method, "Published, on RWC"] = {heading: published[key] for key, heading in headings.items()}
        rows[method, "Ours, on MIR-1K"] = ours
    return _frame(rows, ["Input", "Source"], list(ours))


def ablation_scores() -> pd.DataFrame:
    """The stored run `ablation`, with each step named for print.

    Returns
    -------
    DataFrame
        As from `evaluate`. Each step keeps the changes of those before it.
    """

    def step_name(step: str) -> str:
        step = (
            step.removeprefix("+ ").replace("(= imm)", "(tuned IMM)").replace("(= enhanced)", "(rule-based)")
        )
        step = step.replace("2008, word for word", METHOD_NAMES["imm-printed"]).replace("steady", "sustained")
        return step if step.startswith("β") else step[0].upper() + step[1:]

    scores = stored("ablation")
    return scores.assign(method=scores.method.map(step_name))


def ablation_table(scores: pd.DataFrame) -> pd.DataFrame:
    """Lay out the steps from the IMM as printed to our rule-based method.

    Parameters
    ----------
    scores : DataFrame
        From `ablation_scores`.

    Returns
    -------
    DataFrame
        Raw pitch accuracy and overall accuracy in percent, with 95% intervals over clips.
    """
    groups = {"adc2004-vocal": "ADC2004, vocal clips", "mir-40": "MIR-40"}
    rows: dict[object, dict[tuple[str, str], float]] = {}
    for (step, dataset), clips in scores.groupby(["method", "dataset"], sort=False):
        row = rows.setdefault(step, {})
        for measure in ("RPA", "OA"):
            row |= _under(groups[dataset], _mean_and_interval(clips, measure, column_name(measure)))
    return _frame(rows, ["Change, added to those above"])


def separation_scores() -> pd.DataFrame:
    """The stored run `separation` on the singers whom the networks never saw, with the methods named for print.

    Returns
    -------
    DataFrame
        As from `evaluate`.
    """
    scores = subset(stored("separation").assign(dataset="mir-1k"), "mir-1k-held-out")
    return scores.assign(dataset="mir-40", method=scores.method.replace(_SEPARATOR_NAMES))


def separation_table(scores: pd.DataFrame) -> pd.DataFrame:
    """Lay out the quality of the separated voice.

    Parameters
    ----------
    scores : DataFrame
        From `separation_scores`.

    Returns
    -------
    DataFrame
        In dB: the GNSDR, and the means of NSDR, SIR and SAR with 95% intervals over clips.
    """
    weighted = summarise(scores).GNSDR
    rows = {}
    for method, clips in scores.groupby("method", sort=False):
        rows[method] = {column_name("GNSDR"): weighted[method]}
        for measure in ("NSDR", "SIR", "SAR"):
            rows[method] |= _mean_and_interval(clips, measure, column_name(measure))
    return _frame(rows, ["Method"])


def songs_table(scores: pd.DataFrame) -> pd.DataFrame:
    """Lay out the melody of produced songs, without and with the network.

    Parameters
    ----------
    scores : DataFrame
        From `stored("songs")`.

    Returns
    -------
    DataFrame
        Each method's mean in percent, and their paired difference in points, with 95% intervals over recordings.
    """
    rows = {}
    for dataset, table in scores.groupby("dataset", sort=False):
        for measure in FIGURES[str(dataset)]:
            clips = table.pivot_table(measure, "clip", "method").reset_index()
            clips["difference"] = clips.trained - clips.enhanced
            label = (
                f"{_SONG_SET_NAMES[str(dataset)]} ({len(clips)})",
                column_name(measure).removesuffix(" (%)"),
            )
            rows[label] = {
                **_mean_and_interval(clips, "enhanced", f"{method_name('enhanced')} (%)"),
                **_mean_and_interval(clips, "trained", f"{method_name('trained')} (%)"),
                **_mean_and_interval(clips, "difference", "Difference (points)"),
            }
    return _frame(rows, ["Recordings", "Measure"])
