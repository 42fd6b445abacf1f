"""Time and memory against length, from the command line: `python benchmarks/length.py`.

It writes about 3.5 GB of temporary files.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
import soundfile
from timing import best_times, compare, four_minutes, store

import sfmodel
from sfmodel.datasets.clips import from_song
from sfmodel.evaluation.metrics import melody_scores
from sfmodel.synthesis import make_song


def measure(*arguments: object) -> tuple[float, float]:
    """The seconds and the peak resident megabytes of a Python process."""
    start, peak = time.perf_counter(), 0
    process = psutil.Popen([sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL)
    while process.poll() is None:
        with suppress(psutil.NoSuchProcess):
            peak = max(peak, process.memory_info().rss)
        time.sleep(0.01)
    if process.returncode:
        sys.exit(f"{arguments} failed")
    return time.perf_counter() - start, peak / 1e6


def main(folder: Path) -> None:
    """Each file repeats the same four minutes, and ends with one more clip."""
    songs, clip = four_minutes(), from_song(make_song(9, duration=20, rate=44100, stereo=True))
    contenders = {
        "melody": lambda: sfmodel.extract_melody(songs),
        "separate": lambda: sfmodel.separate(songs),
    }
    times = best_times(contenders)
    compare(times, "separate", "melody")
    figures = {"separate over melody": times["separate"] / times["melody"]}
    alone = sfmodel.extract_melody(clip.mix)
    figures["OA alone"] = melody_scores(alone, clip.melody)["OA"]
    print(f"The clip alone: OA {figures['OA alone']:.1f}")
    pace, peaks = {}, {}
    for minutes in (4, 40, 60):
        path = folder / "long.wav"
        with soundfile.SoundFile(path, "w", 44100, 2) as sound:
            for audio in [songs] * (minutes // 4) + [clip.mix]:
                sound.write(audio.samples.T)
        if minutes == 4:
            peak = measure("-c", "import sfmodel, sys; sfmodel.separate(sys.argv[1])", path)[1]
            print(f"4 minutes, sfmodel.separate in memory: {peak:.0f} MB")
            figures["separate MB, in memory"] = peak
        for command in ("melody", "separate"):
            seconds, peak = measure("-m", "sfmodel", command, path, "-o", folder, "--overwrite")
            pace[command, minutes] = seconds / (minutes + 1 / 3)
            peaks[command, minutes] = peak
            print(f"{minutes} minutes, {command}: {pace[command, minutes]:.2f} s a minute, {peak:.0f} MB")
        late = sfmodel.load_melody(folder / "long.csv").at(alone.times + 60 * minutes)
        scores = melody_scores(sfmodel.Melody(alone.times, late.f0, late.voiced), clip.melody)
        print(f"The clip after {minutes} minutes: OA {scores['OA']:.1f}", flush=True)
    figures["OA after an hour"] = scores["OA"]
    for command in ("melody", "separate"):
        figures[f"{command}, 40 over 4 minutes"] = pace[command, 40] / pace[command, 4]
        figures[f"{command} MB, an hour"] = peaks[command, 60]
    store(figures)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
