"""The three papers' tables, in percent, exactly as printed."""

import pandas as pd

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

TABLE_2012 = pd.DataFrame(
    {
        "mix": (51, 53, 55, 38, 49, 57, 64),
        "v-sep": (60, 63, 53, 43, 55, 57, 64),
        "v-sep-uncrt": (71, 72, 84, 83, 77, 85, 94),
    },
    index=["fold 1", "fold 2", "fold 3", "fold 4", "segments", "songs, all", "songs, sung"],
    dtype=float,
).T.rename_axis("method")
