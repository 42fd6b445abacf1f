"""Exporting for a paper: the files, the manifest, and the compiled document."""

import json
import os
import re
import runpy
import shutil
import subprocess
import sys

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import sfmodel
from sfmodel.evaluation.sweep import sweep
from sfmodel.notebook import figure
from sfmodel.notebook.document import MissingTeX, compile_document
from sfmodel.notebook.export import FigureExporter, export
from sfmodel.notebook.widgets.explorer import Explorer
from sfmodel.notebook.widgets.scenes import VowelScene
from sfmodel.notebook.widgets.song_scenes import MelodyScene

AWKWARD = r"_my $x^2 & 5% #1 {a} \b <c> ~"
needs_tex = pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdffonts")),
    reason="needs pdflatex and poppler's pdffonts",
)


def manifest(folder):
    return json.loads((folder / "manifest.json").read_text())


def output_of(*command, **options):
    run = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert run.returncode == 0, run.stderr
    return run.stdout


def line(width):
    fig, ax = figure(height=2, width=width)
    ax.plot([0, 1])
    ax.set_title("A title that is a good deal too long to fit on one line of a narrow column of any paper")
    return fig


def assert_legible(fig):
    """Titles, axis labels and legends lie within the page, and no text is under 6.5 points."""
    fig.draw_without_rendering()
    assert min(text.get_fontsize() for text in fig.findobj(Text) if text.get_text()) >= 6.5
    titles = [text for ax in fig.axes for text in ax.get_children() if isinstance(text, Text)]
    labels = [axis.label for ax in fig.axes for axis in (ax.xaxis, ax.yaxis)]
    for artist in [*fig.legends, *(text for text in titles + labels if text.get_text())]:
        box = artist.get_window_extent()
        assert min(box.x0, box.y0, fig.bbox.x1 - box.x1, fig.bbox.y1 - box.y1) > -1, artist


@pytest.fixture
def scores():
    """A sweep's table, in which OA is 50 + K + β, and 0, 5 or 10 more according to the clip."""
    rows = [
        {"clip": clip, "method": method, "K": K, "R": 8, "beta": beta, "seed": 0, "OA": 50 + K + beta + more}
        for clip, more in (("a", 0), ("b", 5), ("=c", 10))
        for method in ("imm", "sgsmm-printed", AWKWARD)
        for K in (1, 2)
        for beta in (0.03, 10.0)
    ]
    table = pd.DataFrame(rows).assign(error="")
    table.attrs["call"] = "result = sweep('clips')"
    return table


@pytest.mark.parametrize(
    ("width", "millimetres"), [("ieee", 86), ("ismir", 82), ("ismir-page", 172), (2, 51)]
)
def test_a_figure_has_its_width_and_embedded_fonts(width, millimetres, tmp_path):
    with mpl.rc_context({"savefig.bbox": "tight", "pdf.fonttype": 3}):
        assert_legible(FigureExporter(tmp_path).figure("one", line, width=width, seeds=[0]))
    pdf = (tmp_path / "one.pdf").read_bytes()
    points = float(re.search(rb"/MediaBox \[ 0 0 ([\d.]+)", pdf)[1])
    assert round(points / 72 * 25.4) == millimetres
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
    assert manifest(tmp_path)["made"]["one"]["seeds"] == [0]


def test_a_sweep_is_exported_with_the_papers_names_and_intervals(scores, tmp_path):
    fig = export(scores, tmp_path / "grid.pdf", width="ismir")
    assert_legible(fig)
    assert [ax.get_xlabel() for ax in fig.axes] == ["K", "β"]
    assert len(fig.legends[0].texts) == 3
    assert list(pd.read_csv(tmp_path / "grid.csv").columns[[1, 4, 6]]) == [
        "Method",
        "β",
        "Overall accuracy (%)",
    ]
    means = pd.read_csv(tmp_path / "grid-table.csv")
    assert means.iloc[0].tolist() == ["IMM", 1, 0.03, 56.03, pytest.approx(4.3027 * 5 / 3**0.5, abs=1e-3), 3]
    latex = (tmp_path / "grid-table.tex").read_text()
    assert r"SGSMM as printed & 1 & 0.03 & 56.0 & \,$\pm$\,12.4 & 3" in latex and r"\_my \$x" in latex


def test_the_call_of_a_sweep_gives_its_scores_again(song, tmp_path):
    def mine(mix, beta):
        return [0, mix.duration], [100 * beta, 100 * beta]

    dataset = {"song": song}
    table = sweep(dataset, method=["imm", mine], beta=np.array([1.0, 3.0]), iterations=2, jobs=1)
    export(table, tmp_path / "grid")
    again = runpy.run_path(str(tmp_path / "grid.py"), {"dataset": dataset, "mine": mine})["result"]
    pd.testing.assert_frame_equal(again, table)


def test_a_search_is_exported_and_its_call_gives_it_again(tmp_path):
    pytest.importorskip("optuna")
    found = sfmodel.tune("synthetic", "imm", beta=(0.1, 30.0), iterations=1, trials=3, seed=1, jobs=1)
    assert_legible(export(found, tmp_path / "search"))
    assert pd.read_csv(tmp_path / "search.csv")["β"].tolist() == found.trials.beta.tolist()
    row = pd.read_csv(tmp_path / "search-table.csv").iloc[0]
    assert (row["Method"], row["Gain (points)"]) == (
        "IMM",
        pytest.approx(found.held_out.gain.iloc[0], abs=1e-6),
    )
    code = (tmp_path / "search.py").read_text().removesuffix(")\n") + ", jobs=1)"
    namespace = {}
    exec(code, namespace)
    pd.testing.assert_frame_equal(namespace["result"].held_out, found.held_out)


def test_an_explorer_is_exported_as_its_controls_stand(tmp_path):
    explorer = Explorer(VowelScene(220.0, "a", 0.5))
    explorer.set(pitch=440)
    assert_legible(export(explorer, tmp_path / "vowel"))
    assert "440" in (tmp_path / "vowel.py").read_text()
    assert manifest(tmp_path)["made"]["vowel"]["files"] == ["vowel.pdf", "vowel.png", "vowel.csv", "vowel.py"]


def test_the_reference_is_under_a_semitone_thick_in_a_column(song, tmp_path):
    fig = export(MelodyScene(song, "imm", iterations=2), tmp_path / "melody")
    assert_legible(fig)
    ax = fig.axes[0]
    [reference] = [drawn for drawn in ax.lines if drawn.get_label() == "reference"]
    points_per_semitone = ax.bbox.height * 72 / fig.dpi / (12 * np.ptp(ax.get_ylim()))
    assert reference.get_linewidth() < points_per_semitone


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda table: table, {"width": "icassp"}, "width"),
        (lambda table: table, {"measure": "SDR"}, "measure"),
        (lambda table: table, {"seeds": range(3)}, "manifest cannot hold"),
        (lambda table: table.assign(OA=np.nan), {}, "no scores"),
        (lambda table: table[["OA"]], {}, "no sweep"),
        (lambda table: pd.DataFrame(table.to_dict()), {}, "call="),
        (lambda table: [table], {}, "list cannot be exported"),
    ],
)
def test_a_wrong_export_is_refused_before_anything_is_written(change, options, message, scores, tmp_path):
    with pytest.raises(sfmodel.InputError, match=message):
        export(change(scores), tmp_path / "grid", **options)
    assert list(tmp_path.iterdir()) == []


def test_a_released_manifest_is_kept_whole_and_a_foreign_one_is_left_alone(scores, tmp_path):
    entry = {"files": ["old.pdf", "old.png"], "seeds": [0]}
    released = {"format": 1, "versions": {"sfmodel": "0.0"}, "made": {"old": entry}, "skipped": {"x": "why"}}
    (tmp_path / "manifest.json").write_text(json.dumps(released))
    export(scores, tmp_path / "grid")
    assert manifest(tmp_path)["made"]["old"] == entry | {"versions": {"sfmodel": "0.0"}}
    assert manifest(tmp_path)["skipped"] == {"x": "why"}

    (tmp_path / "manifest.json").write_text("[1]")
    with pytest.raises(sfmodel.InputError, match="another program"):
        export(scores, tmp_path / "grid")
    assert manifest(tmp_path) == [1]


def test_without_tex_the_message_says_what_to_install(tmp_path, monkeypatch):
    FigureExporter(tmp_path).table("one", pd.DataFrame({"a": [1]}))
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(MissingTeX, match="apt-get install texlive"):
        compile_document(tmp_path)
    assert "one.tex" in (tmp_path / "paper.tex").read_text()


@needs_tex
def test_a_users_names_are_printed_as_they_were_written(tmp_path):
    table = pd.DataFrame({"[x]": [1.0, 2.0]}, index=[AWKWARD, "王 Zoë"])
    FigureExporter(tmp_path).table("my table_1", table, caption="100% & more")
    text = output_of("pdftotext", compile_document(tmp_path), "-", encoding="utf-8")
    assert AWKWARD in text and "Zoë" in text and "100% & more" in text


@needs_tex
def test_make_paper_compiles_every_item_from_the_stored_runs_if_there_are_no_recordings(checkout, tmp_path):
    folder = tmp_path / "paper"
    environment = os.environ | {"SFMODEL_DATA": str(tmp_path)}
    printed = output_of(sys.executable, checkout / "tools" / "execute.py", "--paper", folder, env=environment)
    assert "Made 2012-table-1 (stored run)" in printed and "Skipped recomputing" in printed

    text = " ".join(output_of("pdftotext", folder / "paper.pdf", "-", encoding="utf-8").split())
    published = {"2008": ["Figure 1"], "2009": [], "2012": ["Figure 1", "Figure 2", "Figure 3"]}
    for year, figures in published.items():
        for item in (*figures, "Table 1"):
            assert f"{year}, {item}." in text
    made = manifest(folder)["made"]
    assert text.count("Source:") == len(made) and all(entry["caption"] for entry in made.values())
    assert "Overfull" not in (folder / "paper.log").read_text(errors="replace")
    fonts = output_of("pdffonts", folder / "paper.pdf").splitlines()[2:]
    assert fonts and all("Type 3" not in font and font.split()[-5] == "yes" for font in fonts)
