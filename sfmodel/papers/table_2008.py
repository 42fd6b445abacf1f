"""Table 1 of Durrieu et al. (2008): in percent exactly as printed, with our scores beside it."""

import pandas as pd

from sfmodel.papers.scores import means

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


def table_2008(scores: pd.DataFrame) -> pd.DataFrame:
    """Table 1 of 2008, and under it the paper as printed, our `imm` and our own two methods."""
    labels = {
        "imm-printed": "imm-printed (ours)",
        "imm": "imm (ours, tuned on these clips)",
        "enhanced": "enhanced (ours, tuned on these clips)",
        "trained": "trained (ours, chosen with these clips in view)",
    }
    ours = means(scores, {"opera": "adc2004-opera", "vocal": "adc2004-vocal"}).filter(list(labels), axis=0)
    return pd.concat([TABLE_2008.rename("{} (published)".format), ours.rename(labels)]).rename_axis("system")
