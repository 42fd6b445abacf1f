import numpy as np
import pandas as pd
import pytest

from sfmodel.formats.score_table import HIGH, LOW, PLUS_MINUS, csv_text, latex_text


@pytest.mark.parametrize("name", [None, "score"])
def test_row_labels_are_kept_whatever_the_index_is_called(name):
    table = pd.DataFrame({"score": [1.0, 2.0]}, index=pd.Index(["stems", "charts"], name=name))
    assert csv_text(table).splitlines()[1:] == ["stems,1.0", "charts,2.0"]
    assert r"stems & 1.0 \\" in latex_text(table)


def test_row_numbers_are_no_labels():
    table = pd.DataFrame({"score": [1.0, 2.0, 3.0]}).iloc[[0, 2]]
    assert csv_text(table) == "score\n1.0\n3.0\n"


def test_a_label_keeps_its_digits_and_a_negative_score_gets_a_minus_sign():
    table = pd.DataFrame({"gain": [-1.26, -0.01]}, index=pd.Index([0.03, 10.0], name="β"))
    assert latex_text(table).splitlines()[4:6] == [r"0.03 & $-$1.3 \\", r"10 & 0.0 \\"]


def test_intervals_stand_by_their_means_under_grouped_headings():
    names = [("Set", "A"), ("Set", "A" + PLUS_MINUS), ("Set", "B"), ("Set", "B" + LOW), ("Set", "B" + HIGH)]
    rows = pd.MultiIndex.from_tuples([("IMM", "published"), ("IMM", "ours")], names=["Model", "Source"])
    table = pd.DataFrame(
        [[86, np.nan, 49, np.nan, np.nan], [78, 7, 48, 40, 57]], rows, pd.Index(names), float
    )
    assert latex_text(table, 0).splitlines()[:-2] == [
        r"\begin{tabular}{llr@{}lr@{}l@{}l}",
        r"\toprule",
        r"\multicolumn{2}{c}{} & \multicolumn{5}{c}{Set} \\",
        r"\cmidrule(lr){3-7}",
        r"Model & Source & \multicolumn{2}{c}{A} & \multicolumn{3}{c}{B} \\",
        r"\midrule",
        r"IMM & published & 86 &  & 49 &  &  \\",
        r" & ours & 78 & \,$\pm$\,7 & 48 & ~(40 & ~to 57) \\",
    ]
