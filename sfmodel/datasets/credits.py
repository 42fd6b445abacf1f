"""Who made a recording, and on what terms. Splits go by artist, and a model's card names the terms."""

import csv
from dataclasses import replace
from pathlib import Path

from sfmodel.datasets.clips import Clip


def credited(clips: list[Clip], folder: Path) -> list[Clip]:
    """Clips with the `artist` and `licence` of their `path` in a `credits.csv` in the folder or just above.

    Without one, a name such as MUSDB18's "Artist - Title" gives the artist.
    """
    rows: dict[Path, dict[str, str]] = {}
    for table in (folder.absolute().parent / "credits.csv", folder.absolute() / "credits.csv"):
        if table.is_file():
            with open(table, encoding="utf-8-sig", errors="replace", newline="") as handle:
                rows |= {table.parent / (row.get("path") or ""): row for row in csv.DictReader(handle)}

    def one(clip: Clip) -> Clip:
        row, name = rows.get(folder.absolute() / clip.name, {}), clip.name.rsplit("/", 1)[-1]
        artist = row.get("artist") or (name.split(" - ")[0] if " - " in name else clip.name)
        return replace(clip, artist=artist, terms=row.get("licence") or "")

    return [one(clip) for clip in clips]
