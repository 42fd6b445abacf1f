"""The three papers' tables, in percent exactly as they are printed, and our scores laid out beside them."""

import pandas as pd

from sfmodel.datasets.loaders import FORMER_NAMES, in_subset
from sfmodel.evaluation.metrics import interval, summarise
from sfmodel.evaluation.singers import accuracy_table
from sfmodel.melody.settings import PRESETS

_ACCURACIES = ["RPA", "OA"]

TABLE_2008 = pd.DataFrame(
    {
        "Durrieu et al. 2008": (81.2, 70.1, 82.6, 70.5),
        "MIREX 2006, participant 1": (39.0, 35.6, 56.9, 48.9),
        "MIREX 2006, participant 2": (63.0, 64.1, 80.4, 80.6),
        "MIREX 2006, participant 3": (42.6, 47.3, 70.7, 70.1),
        "MIREX 2006, participant 4": (64.2, 61.9, 81.3, 78.6),
        "MIREX 2006, participant 5": (45.9, 46.5, 69.7, 65.0),
    },
    index=["opera RPA", "opera OA", "vocal RPA", "vocal OA"],
).T.rename_axis("system")
"""Table 1 of Durrieu et al. (2008)."""

TABLE_2009 = pd.DataFrame(
    {
        "imm": (86, 82, 72, 66, None, None),
        "gsmm": (66, 60, 57, 52, None, None),
        "simm": (82, 78, 79, 68, 58, 55),
        "sgsmm": (84, 78, 79, 67, 55, 51),
    },
    index=[f"{data} {measure}" for data in ("ADC2004", "MIREX05", "MIR-1K") for measure in ("RPA", "OA")],
    dtype=float,
).T.rename_axis("method")
"""Table 1 of Durrieu et al. (2009)."""

TABLE_2012 = pd.DataFrame(
    {
        "mix": (51, 53, 55, 38, 49, 57, 64),
        "v-sep": (60, 63, 53, 43, 55, 57, 64),
        "v-sep-uncrt": (71, 72, 84, 83, 77, 85, 94),
    },
    index=["fold 1", "fold 2", "fold 3", "fold 4", "segments", "songs, all", "songs, sung"],
    dtype=float,
).T.rename_axis("method")
"""Table 1 of Lagrange et al. (2012)."""


def table_2008(scores: pd.DataFrame) -> pd.DataFrame:
    """Table 1 of 2008, with our runs of its method and of our own two methods under it.

    Parameters
    ----------
    scores : DataFrame
        From `evaluate` or `stored`, with a column `dataset`. The rows of `"adc2004"` are used.

    Returns
    -------
    DataFrame
        Raw pitch accuracy and overall accuracy in percent, on the opera clips and on all the vocal clips.
    """
    labels = {
        "imm-printed": "imm-printed (ours)",
        "imm": "imm (ours, tuned on these clips)",
        "enhanced": "enhanced (ours, tuned on these clips)",
        "trained": "trained (ours, chosen with these clips in view)",
    }
    ours = _means(scores, {"opera": "adc2004-opera", "vocal": "adc2004-vocal"})
    ours = ours.filter(list(labels), axis=0).rename(labels)
    published = TABLE_2008.rename("{} (published)".format)
    return pd.concat([published, ours]).rename_axis("system")


def table_2009(scores: pd.DataFrame) -> pd.DataFrame:
    """Table 1 of 2009, with our scores under each method's published row.

    The paper's MIR-1K is all 1000 clips, so our sample MIR-40 has columns of its own.

    Parameters
    ----------
    scores : DataFrame
        From `evaluate` or `stored`, with a column `dataset`.

    Returns
    -------
    DataFrame
        Raw pitch accuracy and overall accuracy in percent, indexed by method and source.
    """
    scores = scores[scores.method.isin(list(PRESETS))]
    ours = _means(scores, {"ADC2004": "adc2004", "MIREX05": "mirex05", "MIR-40": "mir-40"})
    return _beside(TABLE_2009, ours, ("published", "ours, tuned"))


def table_2012(segments: pd.DataFrame, dataset: str = "MIR-1K") -> pd.DataFrame:
    """Table 1 of 2012, with our scores under each method's published row.

    Parameters
    ----------
    segments : DataFrame
        From `cross_validate`.
    dataset : str
        The name of the data that `segments` came from, for the labels. The paper's figures are on RWC.

    Returns
    -------
    DataFrame
        The columns of `accuracy_table` in percent, indexed by method and source.
    """
    return _beside(TABLE_2012, accuracy_table(segments), ("published, on RWC", f"ours, on {dataset}"))


def subset(scores: pd.DataFrame, dataset: str) -> pd.DataFrame:
    """Select the scores of one data set, or of a part of one.

    Parameters
    ----------
    scores : DataFrame
        From `evaluate` or `stored`, with a column `dataset`.
    dataset : str
        A name such as `"adc2004"`, or a part such as `"adc2004-opera"` or `"mir-1k-held-out"`.

    Returns
    -------
    DataFrame
        The rows that were scored under that name, and those of the whole set whose clips belong to the part.
    """
    dataset = FORMER_NAMES.get(dataset, dataset)
    names = scores.dataset.replace(FORMER_NAMES)
    whole_set = "mir-1k" if dataset == "mir-1k-held-out" else dataset.rsplit("-", 1)[0]
    in_part = scores["clip"].map(lambda clip: in_subset(clip, dataset))
    return scores[(names == dataset) | ((names == whole_set) & in_part)]


def with_spread(scores: pd.DataFrame) -> pd.DataFrame:
    """Each method's accuracy, with its variation over clips and over seeds.

    Parameters
    ----------
    scores : DataFrame
        From `evaluate` or `stored`, for one data set.

    Returns
    -------
    DataFrame
        For RPA and OA, in percent: the mean, half the width of its 95% interval over clips, and the means of the
        worst and the best seed.
    """
    rows: dict[object, dict[tuple[str, str], float]] = {}
    for method, table in scores.groupby("method", sort=False):
        rows[method] = {}
        for measure in _ACCURACIES:
            by_seed = table.groupby("seed")[measure].mean()
            rows[method][measure, "mean"] = by_seed.mean()
            rows[method][measure, "± clips"] = interval(table, measure)
            rows[method][measure, "worst seed"] = by_seed.min()
            rows[method][measure, "best seed"] = by_seed.max()
    return pd.DataFrame(rows).T.rename_axis("method")


def _means(scores: pd.DataFrame, columns: dict[str, str]) -> pd.DataFrame:
    """Each method's RPA and OA on the data sets that `columns` gives for each label."""
    parts = [
        summarise(subset(scores, name))[_ACCURACIES].add_prefix(f"{label} ")
        for label, name in columns.items()
    ]
    return pd.concat(parts, axis=1)


def _beside(
    published: pd.DataFrame, ours: pd.DataFrame, labels: tuple[str, str] = ("published", "ours")
) -> pd.DataFrame:
    """Each method's published row, with ours under it. A method such as `imm-printed` stands with `imm`."""
    printed = ours.index.str.endswith("-printed")
    parts = {
        labels[0]: published,
        "ours, as printed": ours[printed].rename(lambda name: name.removesuffix("-printed")),
        labels[1]: ours[~printed],
    }
    both = pd.concat({label: part for label, part in parts.items() if len(part)}, names=["source", "method"])
    methods = both.index.get_level_values("method").unique()
    return both.swaplevel().loc[list(methods)]
