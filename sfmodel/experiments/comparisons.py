"""The papers' tables with our scores beside theirs."""

import pandas as pd

from sfmodel.experiments.datasets import in_subset
from sfmodel.experiments.metrics import interval, summarise
from sfmodel.experiments.published import TABLE_2008, TABLE_2009, TABLE_2012
from sfmodel.experiments.singers import accuracy_table

_ACCURACIES = ["RPA", "OA"]


def subset(scores: pd.DataFrame, dataset: str) -> pd.DataFrame:
    """The rows of a data set, or of a part such as `"adc2004-opera"`, from scores with a `dataset` column."""
    whole = scores.dataset == dataset.rsplit("-", 1)[0]
    return scores[(scores.dataset == dataset) | (whole & scores["clip"].map(lambda c: in_subset(c, dataset)))]


def _means(scores: pd.DataFrame, columns: dict[str, str]) -> pd.DataFrame:
    parts = [
        summarise(subset(scores, name))[_ACCURACIES].add_prefix(f"{label} ")
        for label, name in columns.items()
    ]
    return pd.concat(parts, axis=1)


def _beside(published: pd.DataFrame, ours: pd.DataFrame) -> pd.DataFrame:
    both = pd.concat({"published": published, "ours": ours}, names=["source", "method"]).swaplevel()
    return both.loc[list(dict.fromkeys([*published.index, *ours.index]))]


def table_2008(scores: pd.DataFrame) -> pd.DataFrame:
    """Table 1 of 2008, and under it our `imm` and the default."""
    ours = _means(scores, {"opera": "adc2004-opera", "vocal": "adc2004-vocal"}).loc[["imm", "enhanced"]]
    return pd.concat(
        [TABLE_2008.rename("{} (published)".format), ours.rename("{} (ours)".format)]
    ).rename_axis("system")


def table_2009(scores: pd.DataFrame) -> pd.DataFrame:
    """Table 1 of 2009. Our MIR-1K figures are on MIR-40, where the paper's are on all 1000 clips."""
    return _beside(
        TABLE_2009, _means(scores, {"ADC2004": "adc2004", "MIREX05": "mirex05", "MIR-1K": "mir-40"})
    )


def table_2012(segments: pd.DataFrame) -> pd.DataFrame:
    """Table 1 of 2012. The paper's figures are on RWC, and ours on whatever `segments` came from."""
    return _beside(TABLE_2012, accuracy_table(segments))


def with_spread(scores: pd.DataFrame) -> pd.DataFrame:
    """Each method's RPA and OA, with the 95% interval over clips and the range of the mean over seeds."""
    rows = {}
    for method, table in scores.groupby("method", sort=False):
        by_seed = table.groupby("seed")[_ACCURACIES].mean()
        rows[method] = {
            (measure, name): value
            for measure in _ACCURACIES
            for name, value in (
                ("mean", by_seed[measure].mean()),
                ("± clips", interval(table, measure)),
                ("worst seed", by_seed[measure].min()),
                ("best seed", by_seed[measure].max()),
            )
        }
    return pd.DataFrame(rows).T.rename_axis("method")
