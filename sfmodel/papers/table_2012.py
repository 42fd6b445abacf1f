"""Table 1 of Lagrange et al. (2012): in percent exactly as printed, with our scores beside it."""

import pandas as pd

from sfmodel.evaluation.singers import accuracy_table
from sfmodel.papers.scores import beside

TABLE_2012 = pd.DataFrame(
    {
        "mix": (51, 53, 55, 38, 49, 57, 64),
        "v-sep": (60, 63, 53, 43, 55, 57, 64),
        "v-sep-uncrt": (71, 72, 84, 83, 77, 85, 94),
    },
    index=["fold 1", "fold 2", "fold 3", "fold 4", "segments", "songs, all", "songs, sung"],
    dtype=float,
).T.rename_axis("method")


def table_2012(segments: pd.DataFrame, dataset: str = "MIR-1K") -> pd.DataFrame:
    """Table 1 of 2012. The paper's figures are on RWC, and ours on the `dataset` that `segments` came from."""
    return beside(TABLE_2012, accuracy_table(segments), ("published, on RWC", f"ours, on {dataset}"))
