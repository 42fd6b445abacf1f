"""The first beat tracking after installing, against finding the song's melody: `python benchmarks/beats.py`."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from timing import compare, four_minutes, store

import sfmodel
from sfmodel.synthesis import make_song

FIRST_CALL = """
import sys, time, sfmodel
start = time.process_time()
from sfmodel.transcription.beats import track_beats
track_beats(sys.argv[1])
print(time.process_time() - start)
"""


def main(folder: Path) -> None:
    """The beats are tracked in a new process with empty caches. The melody's kernels are compiled beforehand."""
    song = folder / "song.wav"
    four_minutes().save(song)
    empty_caches = {"NUMBA_CACHE_DIR": str(folder / "numba"), "SFMODEL_CACHE": str(folder / "cache")}
    command = [sys.executable, "-c", FIRST_CALL, str(song)]
    times = {"first beats": float(subprocess.check_output(command, env=os.environ | empty_caches))}

    sfmodel.extract_melody(make_song(0, duration=4, rate=44100, stereo=True).mix)
    start = time.process_time()
    sfmodel.extract_melody(song)
    times["melody"] = time.process_time() - start
    compare(times, "first beats", "melody")
    store({"first beats over melody": times["first beats"] / times["melody"]})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
