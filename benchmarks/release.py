"""The defaults' speed against an earlier commit's: `python benchmarks/release.py [COMMIT [SONG]]`.

Each version runs in a process of its own, and they take turns. Without a song, it is two synthetic minutes.
"""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

from timing import four_minutes, store

import sfmodel

CHECKOUT = Path(__file__).parents[1]
RELEASE = "95223c6"  # version 0.1.0
ROUNDS = 4
WORKER = """
import json, sys, time
import sfmodel

song = sfmodel.load_audio(sys.argv[1], duration=120)
for line in sys.stdin:
    wall, processor = time.perf_counter(), time.process_time()
    getattr(sfmodel, line.strip())(song)
    print(json.dumps([time.perf_counter() - wall, time.process_time() - processor]), flush=True)
"""


def start(folder: Path, song: Path) -> subprocess.Popen[str]:
    """A process that times the sfmodel in `folder`."""
    environment = os.environ | {"PYTHONPATH": str(folder)}
    command = [sys.executable, "-c", WORKER, str(song)]
    return subprocess.Popen(
        command, cwd=folder, env=environment, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
    )


def timed(worker: subprocess.Popen[str], function: str) -> list[float]:
    """The wall time and the processor time of one call, in seconds."""
    print(function, file=worker.stdin, flush=True)
    return json.loads(worker.stdout.readline())


def main(folder: Path, commit: str = RELEASE, song: str = "") -> None:
    """Print how many times as fast the checkout is. The first round only warms up."""
    archive = subprocess.run(
        ["git", "archive", commit, "sfmodel"], cwd=CHECKOUT, capture_output=True, check=True
    )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    path = Path(song).absolute() if song else folder / "song.wav"
    if not song:
        sfmodel.Audio(four_minutes().samples[:, : 120 * 44100], 44100).save(path)
    figures = {}
    with start(folder, path) as before, start(CHECKOUT, path) as now:
        for function in ("extract_melody", "separate"):
            rounds = [(timed(before, function), timed(now, function)) for _ in range(ROUNDS + 1)][1:]
            for index, clock in enumerate(("wall time", "processor time")):
                old, new = (min(times[side][index] for times in rounds) for side in (0, 1))
                print(f"{function}, {clock}: {old:.2f} s / {new:.2f} s = {old / new:.2f}")
                figures[f"release over {function}, {clock}"] = old / new
    if commit == RELEASE:
        store(figures)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), *(argument for argument in sys.argv[1:] if argument != "--store"))
