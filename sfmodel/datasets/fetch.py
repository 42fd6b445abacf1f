"""Getting a public data set: download, check, unpack."""

import hashlib
import re
import shutil
import tempfile
import time
import urllib.error
import urllib.request
import zipfile
import zlib
from contextlib import suppress
from http.client import HTTPException
from pathlib import Path, PurePosixPath, PureWindowsPath

from tqdm import tqdm

from sfmodel import __version__
from sfmodel.datasets.catalogue import ARCHIVES, MissingData, data_folder, locate
from sfmodel.runtime.errors import InputError, check_choice
from sfmodel.runtime.files import PathLike, WriteError, as_path, naming_the_cause, open_input

_LARGEST = 20e9  # bytes unpacked: far more than any of the sets
PAUSES = (1, 2, 4, 8)  # seconds before each new try; one that gets further starts the count again
_TEMPORARY = {408, 425, 429, 500, 502, 503, 504}  # HTTP statuses that are worth another try


def fetch(
    name: str,
    *,
    archive: PathLike | None = None,
    root: PathLike | None = None,
    checksum: str | None = None,
    progress: bool = False,
) -> Path:
    """Put a data set into the data folder, unless it is there already.

    Parameters
    ----------
    name : str
        A key of `ARCHIVES`, such as `"adc2004"`.
    archive : str or Path, optional
        A zip file on disk, to use instead of a download.
    root : str or Path, optional
        Replaces the data folder.
    checksum : str, optional
        Replaces the expected MD5, for a copy that you trust.
    progress : bool
        Whether to show a progress bar.

    Returns
    -------
    Path
        The data set's folder.
    """
    check_choice("data set", name, ARCHIVES)
    with suppress(MissingData):
        return locate(name, root)
    known = ARCHIVES[name]
    target = data_folder(root) / known.folder
    if target.is_file() or (target.exists() and any(target.iterdir())):
        raise InputError(f"{target} exists but does not hold {name}: move it away, then fetch again.")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".fetch-", dir=target.parent)
    except OSError as error:
        raise InputError(f"Cannot write in {target.parent}: set SFMODEL_DATA to another folder.") from error
    with scratch as folder:
        md5 = (checksum or known.md5).lower()
        kept = target.with_name(f"{known.folder}.zip")
        file = _download(name, md5, kept, progress) if archive is None else _checked(archive, md5)
        unpacked = Path(folder) / "unpacked"
        unpack(file, unpacked)
        found = [path.parent for path in unpacked.rglob(known.marker) if "__MACOSX" not in path.parts]
        if not found:
            raise InputError(f"The archive does not hold {name}: give the one from {known.url}.")
        if target.exists():
            target.rmdir()
        min(found, key=lambda path: len(path.parts)).rename(target)
    if archive is None:
        kept.unlink()
    return target


def _download(name: str, md5: str, file: Path, progress: bool) -> Path:
    """The archive, beside the data sets. One that an earlier call left there serves if its checksum fits."""
    url = ARCHIVES[name].url
    if not (file.is_file() and _md5(file) == md5):
        try:
            download(url, file, progress)
        except OSError as error:
            raise InputError(
                f"The download of {url} failed ({str(error)[:200]}): run this again to go on with it, or get "
                f"the file another way, then run `sfmodel fetch {name} --archive FILE`."
            ) from error
    return _checked(file, md5)


def _md5(path: PathLike) -> str:
    with open_input(path) as handle:
        return hashlib.file_digest(handle, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()


def _checked(archive: PathLike, md5: str) -> Path:
    actual = _md5(archive)
    if actual != md5:
        raise InputError(
            f"{archive} has the MD5 checksum {actual}, not {md5}. It is kept, since the sum that we expect came "
            f"second-hand: download it again or, if you trust this copy, add --checksum {actual}."
        )
    return as_path(archive)


def unpack(file: Path, folder: Path) -> None:
    """Unpack a zip file as plain files inside `folder`. A member that points elsewhere refuses the whole."""
    try:
        with zipfile.ZipFile(file) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            paths = [PurePosixPath(member.filename.replace("\\", "/")) for member in members]
            for path in paths:
                if ".." in path.parts or any(PureWindowsPath(part).anchor for part in path.parts):
                    raise InputError(f"{file} would write outside its folder ({path}): get another copy.")
            if sum(member.file_size for member in members) > _LARGEST:
                raise InputError(f"{file} would unpack to more than 20 GB: get another copy.")
            for member, path in zip(members, paths, strict=True):
                (folder / path).parent.mkdir(parents=True, exist_ok=True)
                with archive.open(member) as source, open(folder / path, "wb") as copy:
                    shutil.copyfileobj(source, copy)
    except (zipfile.BadZipFile, zlib.error, NotImplementedError, RuntimeError) as error:
        raise InputError(f"{file} is no zip archive, or is damaged: download it again.") from error


def download(url: str, path: Path, progress: bool = False) -> None:
    """Fetch `url` as `path`. What has come stays in `path.part`, from where any later try goes on."""
    part = path.with_name(f"{path.name}.part")
    failures = 0
    furthest = 0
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
            if isinstance(error, WriteError) or (code and code not in _TEMPORARY) or failures == len(PAUSES):
                raise OSError(str(error)) from error
            time.sleep(PAUSES[failures])
            failures += 1


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _append(url: str, part: Path, progress: bool) -> None:
    have = _size(part)
    headers = {"User-Agent": f"sfmodel/{__version__}"}
    if have:
        headers["Range"] = f"bytes={have}-"
    with urllib.request.urlopen(urllib.request.Request(url, headers=headers), timeout=60) as response:
        resumed = re.match(r"bytes (\d+)-\d+/(\d+)?", response.headers.get("Content-Range", ""))
        have = min(int(resumed[1]), have) if resumed else 0  # a server may ignore the range
        total = int(resumed[2] or 0) if resumed else response.length
        bar = tqdm(total=total, initial=have, unit="B", unit_scale=True, disable=None if progress else True)
        with bar, open(part, "ab", buffering=0) as file:
            file.truncate(have)
            while True:
                data = response.read1(2**20)
                if not data:
                    break
                with naming_the_cause(part):
                    bar.update(file.write(data))
    if total and _size(part) < total:
        raise ConnectionError(f"it broke off after {_size(part)} of {total} bytes")
