import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from sfmodel.evaluation.strangers import equal_error, held_out_rates, open_set_trials, short_example_answers


def ratios(own, segments=400):
    """Each singer's own model gives ratios around their value in `own`, and the other models around 0."""
    rng = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([own, range(segments), own], names=["singer", "start", "model"])
    table = index.to_frame(index=False).assign(half=1, song="a")
    table["ratio"] = rng.standard_normal(len(table)) + table.singer.map(own) * (table.singer == table.model)
    return table


def test_the_equal_error_of_two_gaussians():
    found = equal_error(open_set_trials(ratios(dict.fromkeys("ABCD", 2)), known=1))
    assert found.rate == pytest.approx(100 * norm.cdf(-1), abs=1.5)
    assert found.threshold == pytest.approx(1, abs=0.08)


def test_a_singers_threshold_comes_from_the_other_singers():
    rates = held_out_rates(ratios({"A": 4, "B": 4, "C": 4, "D": 0}), known=1)
    assert rates.threshold["D"] == pytest.approx(2, abs=0.2) and rates.named["D"] < 5


def test_a_short_example_replaces_only_the_true_singers_model():
    table = pd.DataFrame(
        {"half": 1, "singer": "A", "song": "a", "start": 0, "model": ["A", "B"], "ratio": [3, 2]}
    )
    for short, answer in ((2.5, "A"), (1.5, "B")):
        assert short_example_answers(table.assign(**{"short ratio": [short, np.nan]})).answer.item() == answer
