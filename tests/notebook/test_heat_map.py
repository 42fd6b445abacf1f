"""The clickable heat map: its answers in the kernel, and one visit in a browser."""

import io

import nbformat
import numpy as np
import pandas as pd
import pytest
import soundfile
from playwright.sync_api import expect

from sfmodel import Audio, InputError, Melody
from sfmodel.datasets.clips import Recording
from sfmodel.evaluation.sweep import sweep
from sfmodel.notebook.widgets.heat_map import HeatMap
from sfmodel.papers.stored import stored

NAME = "<b>ann</b> $1$ & co"
CELL = f"""
from sfmodel.datasets.clips import from_song
from sfmodel.evaluation.sweep import sweep
from sfmodel.notebook.widgets.heat_map import HeatMap
from sfmodel.synthesis import make_song

songs = {{name: from_song(make_song(3, duration=3, voice_db=db)) for name, db in [("a loud one", 10), ({NAME!r}, -12)]}}
scores = sweep(songs, method="imm", K=[1, 2], R=[2, 8], beta=[0, 3], iterations=5, errors=True, cache=False, jobs=1)
HeatMap(scores, songs)
"""


def ask(widget, **request):
    sent = []
    widget.send = lambda answer, files: sent.append((answer, files))
    widget._answer(widget, request, [])
    return sent[0]


def test_without_the_recordings_the_atlas_has_scores_and_says_how_to_get_the_sound(monkeypatch, tmp_path):
    monkeypatch.setenv("SFMODEL_DATA", str(tmp_path))
    widget = HeatMap.of_atlas()
    choice = {"measure": "octave", "where": {"dataset": "mir-40", "method": "simm", "K": "4"}}
    shown, _ = ask(widget, ask="map", choice=choice)
    assert shown["choice"]["where"]["K"] == "2"  # simm was not run with K = 4, so its own value is taken
    rows = stored("atlas").query(
        "dataset == 'mir-40' and method == 'simm' and K == 2 and R == 10 and beta == 0.3"
    )
    cell = shown["cells"][shown["rowLabels"].index("10")][shown["columnLabels"].index("0.3")]
    assert cell == pytest.approx(rows.octave.mean(), abs=0.01)

    where = shown["choice"]["where"] | {"R": "10", "beta": "0.3"}
    for measure, worst in (("OA", "min"), ("octave", "max")):
        clips = ask(widget, ask="cell", where=where, measure=measure)[0]["clips"]
        assert len(clips) == 40
        assert clips[0]["score"] == pytest.approx(rows.groupby("clip")[measure].mean().agg(worst), abs=0.01)
    answer, files = ask(widget, ask="clip", where=where, measure="OA", clip=clips[0]["name"])
    assert "sfmodel fetch mir-1k" in answer["error"] and not files


def test_with_the_recordings_a_clip_of_the_atlas_gives_its_stored_score(recordings):
    recordings("adc2004")
    where = {"dataset": "all", "method": "imm", "K": "1", "R": "8", "beta": "10"}
    answer, files = ask(HeatMap.of_atlas(), ask="clip", where=where, measure="OA", clip="pop3")
    assert "K=1, R=8, beta=10" in answer["caption"] and "The table has" not in answer["caption"]
    assert len(files) == 4


def test_of_a_long_clip_the_worst_passage_is_played_and_a_tone_marks_its_errors():
    times = np.arange(5000) / 100
    hum = 0.1 * np.sin(2 * np.pi * 50 * np.arange(400_000) / 8000)
    songs = {"long": Recording(Audio(hum, 8000), Melody(times, 220 + 0 * times, times >= 0))}

    def leaping(mix):
        return times, np.where((times >= 40) & (times < 42), 440, 220)

    scores = sweep(songs, method=leaping, errors=True, jobs=1)
    request = {"ask": "clip", "where": {"method": "leaping"}, "measure": "OA", "clip": "long"}
    assert "functions=[leaping]" in ask(HeatMap(scores, songs), **request)[0]["error"]
    assert "HeatMap(scores, dataset)" in ask(HeatMap(scores), **request)[0]["error"]
    answer, files = ask(HeatMap(scores, songs, functions=[leaping]), **request)
    assert "OA is 96.0%" in answer["caption"] and answer["seconds"] == 20

    samples, rate = soundfile.read(io.BytesIO(files[1 + answer["sounds"].index("With the errors alone")]))
    seconds = np.abs(np.fft.rfft(samples[: 20 * rate].reshape(20, rate)))  # a bin for each Hz
    assert np.flatnonzero(seconds[:, 440] > 0.5 * seconds[:, 50]).tolist() == [18, 19]
    assert (seconds[:, 220] < 0.05 * seconds[:, 50]).all()


@pytest.mark.parametrize(
    ("scores", "message"),
    [
        (pd.DataFrame({"clip": ["a"], "SDR": 3}), "not the scores of melodies"),
        (pd.DataFrame({"clip": ["a"], "method": "imm", "R": 1, "beta": 1, "OA": np.nan}), "No clip"),
    ],
)
def test_a_table_without_melody_scores_is_refused(scores, message):
    with pytest.raises(InputError, match=message):
        HeatMap(scores)


@pytest.fixture
def notebook():
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    cells = [nbformat.v4.new_code_cell(CELL)]
    return nbformat.writes(nbformat.v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}))


def test_from_the_heat_map_to_a_clip_and_its_sound(page):
    widget = page.locator(".sf-heat")
    widget.get_by_label("K", exact=True).select_option("2")
    widget.get_by_label("measure", exact=True).select_option("RPA")
    expect(widget.locator("caption")).to_contain_text("Mean RPA")
    cell = widget.get_by_title("R = 8, β = 0")
    cell.click()

    clips = widget.locator(".sf-heat-list button")
    expect(clips).to_have_count(2)
    expect(clips.first).to_contain_text(NAME)  # the buried voice is the worst, and its name stays text
    scores = [float(text) for text in clips.locator("b").all_inner_texts()]
    assert scores[0] < scores[1] and np.mean(scores) == pytest.approx(float(cell.inner_text()), abs=0.11)

    clips.first.click()
    expect(widget.locator(".sf-heat-detail p")).to_contain_text(f"{NAME}, by imm with K=2, R=8, beta=0")
    expect(widget.locator("audio")).to_have_count(3)
    page.wait_for_function("document.querySelector('.sf-heat img').naturalWidth > 0")
    page.wait_for_function("document.querySelector('.sf-heat audio').duration > 2.9")
    cursor = widget.locator(".sf-heat-cursor")
    start = cursor.bounding_box()["x"]
    widget.locator("img").click(position={"x": 200, "y": 100})
    page.wait_for_function("document.querySelector('.sf-heat audio').ended")
    assert page.evaluate("document.querySelector('.sf-heat audio').played.start(0)") > 0.1
    assert cursor.bounding_box()["x"] > start + 400
