"""Table 1 of Durrieu et al. (2009): in percent exactly as printed, with our scores beside it."""

import pandas as pd

from sfmodel.melody.settings import PRESETS
from sfmodel.papers.scores import beside, means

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


def table_2009(scores: pd.DataFrame) -> pd.DataFrame:
    """Table 1 of 2009. The paper's MIR-1K is all 1000 clips, so our sample MIR-40 has columns of its own."""
    scores = scores[scores.method.isin(list(PRESETS))]
    ours = means(scores, {"ADC2004": "adc2004", "MIREX05": "mirex05", "MIR-40": "mir-40"})
    return beside(TABLE_2009, ours, ("published", "ours, tuned"))
