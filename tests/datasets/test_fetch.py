import hashlib
import threading
import zipfile
from dataclasses import replace
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import pytest

from sfmodel import InputError
from sfmodel.cli import main
from sfmodel.datasets.catalogue import ARCHIVES
from sfmodel.datasets.fetch import fetch


def archive(path, *members):
    with zipfile.ZipFile(path, "w") as file:
        for member in members:
            file.writestr(member, "0 0\n")
    return hashlib.md5(path.read_bytes()).hexdigest()


@pytest.fixture
def served(tmp_path, monkeypatch):
    """A server on this machine stands in for the home of ADC2004."""
    md5 = archive(tmp_path / "set.zip", "adc2004_full_set/pop1REF.txt", "__MACOSX/._pop1REF.txt")
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)
    ) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/set.zip"
        monkeypatch.setitem(ARCHIVES, "adc2004", replace(ARCHIVES["adc2004"], url=url, md5=md5))
        monkeypatch.setenv("SFMODEL_DATA", str(tmp_path / "data"))
        monkeypatch.setenv("NO_PROXY", "127.0.0.1")
        yield tmp_path / "set.zip"
        server.shutdown()


def test_a_download_happens_once(served, tmp_path):
    assert main(["fetch", "adc2004"]) == 0
    assert [path.name for path in (tmp_path / "data").rglob("*")] == ["adc2004_full_set", "pop1REF.txt"]
    served.unlink()
    assert fetch("adc2004") == tmp_path / "data" / "adc2004_full_set"


def test_a_missing_file_leaves_nothing(served, tmp_path):
    served.unlink()
    with pytest.raises(InputError, match=r"404.*--archive"):
        fetch("adc2004")
    assert not list((tmp_path / "data").iterdir())


def test_a_checksum_that_differs_keeps_the_download(served):
    md5 = archive(served, "pop2REF.txt")
    with pytest.raises(InputError, match=f"{md5}, not {ARCHIVES['adc2004'].md5}.*--checksum {md5}"):
        fetch("adc2004")
    served.unlink()
    assert main(["fetch", "adc2004", "--checksum", md5]) == 0


@pytest.mark.parametrize("ranges", [True, False])
def test_a_download_is_retried_and_resumed(ranges, served, monkeypatch):
    content, asked = served.read_bytes(), []

    def answer(handler):
        asked.append((handler.headers["User-Agent"].split("/")[0], handler.headers["Range"]))
        if len(asked) == 1:
            return handler.send_error(503)
        first = 100 if ranges and len(asked) == 3 else 0
        handler.send_response(206 if first else 200)
        if first:
            handler.send_header("Content-Range", f"bytes 100-{len(content) - 1}/{len(content)}")
        handler.send_header("Content-Length", len(content) - first)
        handler.end_headers()
        handler.wfile.write(content[:100] if len(asked) == 2 else content[first:])

    monkeypatch.setattr(SimpleHTTPRequestHandler, "do_GET", answer)
    monkeypatch.setattr("sfmodel.datasets.fetch.PAUSES", (0, 0))
    assert (fetch("adc2004") / "pop1REF.txt").is_file()
    assert asked == [("sfmodel", None), ("sfmodel", None), ("sfmodel", "bytes=100-")]


def test_an_archive_on_disk(served, tmp_path):
    other = tmp_path / "mine.zip"
    md5 = archive(other, "pop2REF.txt")
    with pytest.raises(InputError, match=f"--checksum {md5}"):
        fetch("adc2004", archive=other)
    assert (fetch("adc2004", archive=other, checksum=md5) / "pop2REF.txt").is_file()


@pytest.mark.parametrize(
    "member", ["../../../out.txt", "a/../../../../out.txt", "..\\..\\..\\out.txt", "C:/out.txt", None]
)
def test_an_archive_unpacks_only_inside_its_folder(member, served, tmp_path):
    path = tmp_path / "odd.zip"
    md5 = archive(path, "pop1REF.txt", member or str(tmp_path / "out.txt"))
    with pytest.raises(InputError, match="outside its folder"):
        fetch("adc2004", archive=path, checksum=md5)
    assert not list(tmp_path.rglob("*.txt"))
