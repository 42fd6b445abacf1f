"""The explorer and the form for an excerpt, in a browser."""

import re
import zipfile

import nbformat
import numpy as np
import pytest
from playwright.sync_api import expect

import sfmodel


@pytest.fixture
def notebook():
    cell = nbformat.v4.new_code_cell("from sfmodel.notebook.own_song import OwnSong\nOwnSong()")
    kernel = {"name": "python3", "display_name": "Python 3", "language": "python"}
    return nbformat.writes(nbformat.v4.new_notebook(cells=[cell], metadata={"kernelspec": kernel}))


def test_upload_sliders_sound_zoom_and_download(page, song, tmp_path):
    viewer, call = page.locator(".sfmodel-viewer"), page.locator(".widget-html pre")
    canvas, audio, readout = viewer.locator("canvas"), viewer.locator("audio"), viewer.locator("output")

    def slider(label):
        return page.locator(".widget-slider", has=page.get_by_text(label, exact=True))

    def move(label, key, times, expected):
        for _ in range(times):
            slider(label).locator(".noUi-handle").press(key)
        expect(call).to_contain_text(expected)

    def point(share_of_width, y):
        """A place in the plot, whose margins are 58 and 14 pixels wide."""
        box = canvas.bounding_box()
        return box["x"] + 58 + share_of_width * (box["width"] - 72), box["y"] + y

    def expect_another_sound(change):
        """Make a change, wait for its sound to load, and return where it then stands."""
        audio.evaluate(
            "a => { window.loaded = new Promise(done => a.addEventListener('loadeddata', () => "
            "done({ time: a.currentTime, paused: a.paused }), { once: true })) }"
        )
        change()
        return page.evaluate("window.loaded")

    expect(call).to_contain_text("method='trained'")
    expect(page.get_by_text("There are no sliders for K and R")).to_be_visible()
    expect(slider("K")).to_be_hidden()

    path = tmp_path / "my $1$ & song.flac"
    song.mix.save(path)
    with page.expect_file_chooser() as chooser:
        page.locator(".widget-upload").click()
    chooser.value.set_files(path)
    expect(page.get_by_text(f"6.0 s of {path.name}")).to_be_visible()

    page.evaluate(
        "new MutationObserver(() => { window.previewed ||= document.body.textContent.includes('Fitting: iteration') })"
        ".observe(document.body, { subtree: true, childList: true })"
    )
    before = canvas.screenshot()
    page.get_by_label("Method").select_option("imm")
    expect(call).to_contain_text("K=4, R=64")
    assert page.evaluate("window.previewed") and canvas.screenshot() != before
    page.get_by_role("button", name="Pin").click()
    expect(viewer.locator(".legend")).to_contain_text("pinned")
    move("K", "ArrowLeft", 1, "K=3,")
    move("R", "ArrowLeft", 1, "K=3, R=48,")

    page.get_by_role("button", name="Listen").click()
    expect(readout).to_have_text(re.compile("Cursor at [1-5]"))
    expect(viewer.get_by_label("Sound").locator("option")).to_have_count(3)
    audio.evaluate("a => { a.playbackRate = a.defaultPlaybackRate = 0.0625 }")  # it must not reach its end
    page.mouse.click(*point(0.5, 100))
    expect(readout).to_contain_text("Cursor at 3.")
    for change in (
        lambda: move("β", "ArrowLeft", 1, "R=48, beta=2)"),
        viewer.get_by_label("B: pinned").check,
    ):
        state = expect_another_sound(change)
        assert not state["paused"] and state["time"] > 2.9
    audio.evaluate("a => a.pause()")

    page.mouse.move(*point(0.25, 100))
    page.mouse.down()
    page.mouse.move(*point(0.75, 250), steps=3)
    page.mouse.up()
    expect(readout).to_have_text(re.compile(r"showing 1\.(49|5\d) to 4\.(49|5\d) s"))
    move("β", "ArrowLeft", 4, "R=48, beta=0.1)")  # quickly
    expect(readout).to_contain_text("showing 1.")
    page.locator(".jp-OutputArea-output").first.screenshot(path=tmp_path / "explorer.png")
    viewer.get_by_role("button", name="Show all").click()
    expect(readout).to_contain_text("showing 0.00")

    page.get_by_role("button", name="Prepare download").click()
    with page.expect_download(timeout=120_000) as download:
        page.get_by_role("link", name="Download melody").click(timeout=120_000)
    results = tmp_path / "results"
    zipfile.ZipFile(download.value.path()).extractall(results)
    expected = sfmodel.extract_melody(path, "imm", K=3, R=48, beta=0.1)
    np.testing.assert_allclose(
        sfmodel.load_melody(results / "melody.csv").signed_f0, expected.signed_f0, atol=0.01
    )
    stems = [sfmodel.load_audio(results / f"{name}.wav").samples for name in ("voice", "accompaniment")]
    np.testing.assert_allclose(sum(stems), song.mix.samples, atol=1e-5)
    assert (results / "melody.mid").read_bytes().startswith(b"MThd")
