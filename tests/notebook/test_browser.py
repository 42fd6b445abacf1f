"""Real JupyterLab in Chromium. `SFMODEL_BROWSER` names the browser if it is not on the PATH."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
import zipfile

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

import sfmodel

BROWSER = os.environ.get("SFMODEL_BROWSER") or shutil.which("chromium") or shutil.which("chromium-browser")
pytestmark = pytest.mark.skipif(
    not BROWSER, reason="needs a browser: install chromium, or set SFMODEL_BROWSER"
)
expect.set_options(timeout=120_000)


@pytest.fixture
def lab(checkout, tmp_path):
    """The address of a JupyterLab with its own settings, which serves a copy of the notebook."""
    (root := tmp_path / "root").mkdir()
    shutil.copy(checkout / "notebooks" / "08-your-own-song.ipynb", root / "song.ipynb")
    token = secrets.token_hex(16)
    homes = (
        "JUPYTER_RUNTIME_DIR",
        "JUPYTER_CONFIG_DIR",
        "JUPYTERLAB_SETTINGS_DIR",
        "JUPYTERLAB_WORKSPACES_DIR",
    )
    env = os.environ | dict.fromkeys(homes, str(tmp_path / "home")) | {"JUPYTER_TOKEN": token}
    flags = [
        "--no-browser",
        "--ip=127.0.0.1",
        "--ServerApp.allow_root=True",
        "--LabApp.expose_app_in_browser=True",
    ]
    offline = [
        "--LabApp.news_url=None",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    with subprocess.Popen(
        [sys.executable, "-m", "jupyterlab", *flags, *offline], cwd=root, env=env
    ) as server:
        try:
            while not (found := [p for p in tmp_path.glob("home/jpserver-*.json") if p.stat().st_size]):
                assert server.poll() is None
                time.sleep(0.1)
            time.sleep(0.5)
            yield f"{json.loads(found[0].read_text())['url']}lab/tree/song.ipynb?token={token}"
        finally:
            server.terminate()


@pytest.fixture
def page(lab):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=BROWSER, args=["--disable-gpu", "--disable-quic"]
        )
        page = browser.new_page(viewport={"width": 1400, "height": 2400})
        page.goto(lab)
        expect(page.get_by_text("| Idle")).to_be_visible()
        page.evaluate("() => { jupyterapp.commands.execute('notebook:run-all-cells') }")
        yield page
        browser.close()


def test_sliders_upload_and_download(page, song, tmp_path):
    picture, call = page.locator("img.widget-image"), page.locator(".widget-html pre")
    expect(call).to_contain_text("K=2, R=10, beta=5")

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
    move("β", "ArrowLeft", 7, "beta=0.1)")  # quickly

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
