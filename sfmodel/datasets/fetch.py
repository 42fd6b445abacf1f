"""Getting a public data set: download, check, unpack."""

import hashlib
import shutil
import tempfile
import zipfile
import zlib
from contextlib import suppress
from pathlib import Path, PurePosixPath, PureWindowsPath

from sfmodel.datasets.catalogue import ARCHIVES, MissingData, data_folder, locate
from sfmodel.runtime.errors import InputError, check_choice, describe
from sfmodel.runtime.files import PathLike, as_path, open_input

_LARGEST = 20e9  # bytes unpacked: far more than any of the sets


def fetch(
    name: str,
    *,
    archive: PathLike | None = None,
    root: PathLike | None = None,
    checksum: str | None = None,
    progress: bool = False,
) -> Path:
    """Put a data set into the data folder, unless it is there, and return its folder.

    `archive` is a zip file already on disk, to use instead of a download. `checksum` replaces the expected
    MD5, for a copy that you trust.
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
        file = _download(name, md5, Path(folder), progress) if archive is None else _checked(archive, md5)
        unpacked = Path(folder) / "unpacked"
        unpack(file, unpacked)
        found = [path.parent for path in unpacked.rglob(known.marker) if "__MACOSX" not in path.parts]
        if not found:
            raise InputError(f"The archive does not hold {name}: give the one from {known.url}.")
        if target.exists():
            target.rmdir()
        min(found, key=lambda path: len(path.parts)).rename(target)
    return target


def _download(name: str, md5: str, folder: Path, progress: bool) -> Path:
    import pooch

    url = ARCHIVES[name].url
    pooch.get_logger().setLevel("WARNING")
    try:
        return Path(pooch.retrieve(url, f"md5:{md5}", "archive.zip", folder, progressbar=progress))
    except (OSError, ValueError) as error:
        cause = "its checksum differs" if "hash" in str(error) else describe(error)[:200]
        raise InputError(
            f"The download of {url} failed ({cause}): get the file another way, "
            f"then run `sfmodel fetch {name} --archive FILE`."
        ) from error


def _checked(archive: PathLike, md5: str) -> Path:
    with open_input(archive) as handle:
        actual = hashlib.file_digest(handle, lambda: hashlib.md5(usedforsecurity=False)).hexdigest()
    if actual != md5:
        raise InputError(
            f"{archive} has the MD5 checksum {actual}, not {md5}: download it again or, "
            f"if you trust this copy, add --checksum {actual}."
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
