"""Downloading one file over a line that may drop."""

import re
import time
import urllib.error
import urllib.request
from http.client import HTTPException
from pathlib import Path

from tqdm import tqdm

from sfmodel import __version__
from sfmodel.runtime.files import WriteError, naming_the_cause

PAUSES = (1, 2, 4, 8)  # seconds before each new try; one that gets further starts the count again
_PASSING = {408, 425, 429, 500, 502, 503, 504}


def download(url: str, path: Path, progress: bool = False) -> None:
    """Fetch `url` as `path`. What has come stays in `path.part`, from where any later try goes on."""
    part, failures, furthest = path.with_name(f"{path.name}.part"), 0, 0
    while True:
        try:
            _append(url, part, progress)
            part.replace(path)
            return
        except (OSError, HTTPException) as error:
            code = error.code if isinstance(error, urllib.error.HTTPError) else None
            if isinstance(error, urllib.error.HTTPError):
                error.close()
            if code == 416 and part.exists():  # the part is as long as the file, or belongs to another
                part.unlink()
                continue
            if _size(part) > furthest:
                failures, furthest = 0, _size(part)
            if isinstance(error, WriteError) or (code and code not in _PASSING) or failures == len(PAUSES):
                raise OSError(str(error)) from error
            time.sleep(PAUSES[failures])
            failures += 1


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _append(url: str, part: Path, progress: bool) -> None:
    have = _size(part)
    headers = {"User-Agent": f"sfmodel/{__version__}"} | ({"Range": f"bytes={have}-"} if have else {})
    with urllib.request.urlopen(urllib.request.Request(url, headers=headers), timeout=60) as response:
        resumed = re.match(r"bytes (\d+)-\d+/(\d+)?", response.headers.get("Content-Range", ""))
        have = min(int(resumed[1]), have) if resumed else 0  # a server may ignore the range
        total = int(resumed[2] or 0) if resumed else response.length
        bar = tqdm(total=total, initial=have, unit="B", unit_scale=True, disable=None if progress else True)
        with bar, open(part, "ab", buffering=0) as file:
            file.truncate(have)
            while data := response.read1(2**20):
                with naming_the_cause(part):
                    bar.update(file.write(data))
    if total and _size(part) < total:
        raise ConnectionError(f"it broke off after {_size(part)} of {total} bytes")
