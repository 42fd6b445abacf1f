"""The explorer and the form for an excerpt, in a browser."""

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


def test_sliders_upload_and_download(page, song, tmp_path):
    picture, call = page.locator("img.widget-image"), page.locator(".widget-html pre")
    expect(call).to_contain_text("K=2, R=10, beta=1")

    def move(label, key, times, expected):
        before = picture.screenshot()
        handle = page.locator(".widget-slider", has=page.get_by_text(label, exact=True)).locator(
            ".noUi-handle"
        )
        for _ in range(times):
            handle.press(key)
        expect(call).to_contain_text(expected)
        assert picture.screenshot() != before

    move("K", "ArrowRight", 1, "K=3,")
    move("R", "ArrowLeft", 1, "R=8,")
    move("β", "ArrowLeft", 3, "beta=0.1)")  # quickly

    song.mix.save(path := tmp_path / "my $1$ & song.flac")
    with page.expect_file_chooser() as chooser:
        page.locator(".widget-upload").click()
    chooser.value.set_files(path)
    expect(page.get_by_text(f"6.0 s of {path.name}")).to_be_visible()
    page.get_by_role("button", name="Listen").click()
    expect(page.locator("audio")).to_have_count(3)
    page.wait_for_function("document.querySelector('audio').duration > 5.9")

    page.get_by_role("button", name="Prepare download").click()
    with page.expect_download(timeout=120_000) as download:
        page.get_by_role("link", name="Download melody").click(timeout=120_000)
    zipfile.ZipFile(download.value.path()).extractall(results := tmp_path / "results")
    expected = sfmodel.extract_melody(path, K=3, R=8, beta=0.1)
    np.testing.assert_allclose(
        sfmodel.load_melody(results / "melody.csv").signed_f0, expected.signed_f0, atol=0.01
    )
    stems = [sfmodel.load_audio(results / f"{name}.wav").samples for name in ("voice", "accompaniment")]
    np.testing.assert_allclose(sum(stems), song.mix.samples, atol=1e-5)
    assert (results / "melody.mid").read_bytes().startswith(b"MThd")
