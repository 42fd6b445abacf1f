"""Two voices beside one, in time and in memory: `python benchmarks/voices.py`.

The hour writes about 4.5 GB of temporary files. `--no-hour` leaves it out.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import soundfile
from length import measure
from timing import best_times, compare, store

import sfmodel
from sfmodel.synthesis import make_song

RATE = 44100


def duet() -> sfmodel.Audio:
    """A minute of a soprano and a tenor over an accompaniment, in stereo."""
    song = make_song(0, duration=60, rate=RATE, singer="soprano", stereo=True)
    partner = make_song(1, duration=60, rate=RATE, singer="tenor", stereo=True).voice.samples
    samples = song.mix.samples + partner * song.voice.samples.std() / partner.std()
    return sfmodel.Audio(0.9 * samples / np.abs(samples).max(), RATE)


def time_ratios(mix: sfmodel.Audio) -> None:
    """Separation is timed with its tracking, as a user would run it."""
    if not sfmodel.extract_melodies(mix)[1].voiced.any():
        sys.exit("The second singer was not found, so its separation would cost nothing.")
    contenders = {
        "melody, one voice": lambda: sfmodel.extract_melody(mix),
        "melody, two voices": lambda: sfmodel.extract_melodies(mix),
        "separate, one voice": lambda: sfmodel.separate(mix),
        "separate, two voices": lambda: sfmodel.separate_voices(mix),
    }
    for label, clock in (("", time.perf_counter), (", processor time", time.process_time)):
        times = best_times(contenders, 4, clock)
        for task in ("melody", "separate"):
            two, one = f"{task}, two voices", f"{task}, one voice"
            compare(times, two, one)
            store({f"{two} over one{label}": times[two] / times[one]})


def memory_for_an_hour(mix: sfmodel.Audio, folder: Path) -> None:
    """The peak of `sfmodel separate --voices 2`, on the same minute sixty times."""
    path = folder / "long.wav"
    with soundfile.SoundFile(path, "w", RATE, 2) as sound:
        for _ in range(60):
            sound.write(mix.samples.T)
    seconds, peak = measure("-m", "sfmodel", "separate", path, "--voices", 2, "-o", folder)
    print(f"An hour, separate --voices 2: {seconds:.0f} s, {peak:.0f} MB")
    store({"separate MB, two voices, an hour": peak})


if __name__ == "__main__":
    minute = duet()
    time_ratios(minute)
    if "--no-hour" not in sys.argv:
        with tempfile.TemporaryDirectory() as scratch:
            memory_for_an_hour(minute, Path(scratch))
