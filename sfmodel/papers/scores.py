"""From the scores of clips to the rows of the papers' tables."""

import pandas as pd

from sfmodel.datasets.loaders import in_subset
from sfmodel.evaluation.metrics import interval, summarise

_ACCURACIES = ["RPA", "OA"]


def subset(scores: pd.DataFrame, dataset: str) -> pd.DataFrame:
    """The rows of a data set, or of a part such as `"adc2004-opera"`, from scores with a `dataset` column."""
    whole = scores.dataset == dataset.rsplit("-", 1)[0]
    return scores[(scores.dataset == dataset) | (whole & scores["clip"].map(lambda c: in_subset(c, dataset)))]


def means(scores: pd.DataFrame, columns: dict[str, str]) -> pd.DataFrame:
    """Each method's RPA and OA on the data sets that `columns` gives for each label."""
    parts = [
        summarise(subset(scores, name))[_ACCURACIES].add_prefix(f"{label} ")
        for label, name in columns.items()
    ]
    return pd.concat(parts, axis=1)


def beside(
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
    return both.swaplevel().loc[list(dict.fromkeys(both.index.get_level_values("method")))]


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
