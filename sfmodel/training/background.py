"""Fit the package's background model: `python -m sfmodel.training.background VOICES INSTRUMENTALS`.

The first folder holds unaccompanied singing, and the second music with no voice. `background.md` is the model's card.
"""

import sys
from collections.abc import Iterator

import numpy as np

from sfmodel.audio import Audio, load_audio
from sfmodel.runtime.files import PathLike
from sfmodel.singer.background import SHIPPED, fit_background, recordings_in
from sfmodel.singer.features import RATE
from sfmodel.singer.remix import accompanied, mono
from sfmodel.synthesis import Singer
from sfmodel.synthesis.accompaniment import play
from sfmodel.synthesis.score import compose
from sfmodel.synthesis.voice import sing

SECONDS = 10  # of each recording, so that all have the same weight
SYNTHETIC_SINGERS = 30


def real_songs(voices: PathLike, instrumentals: PathLike) -> Iterator[Audio]:
    """The start of each voice, over one of the instrumentals."""
    accompaniments = [mono(path) for path in recordings_in(instrumentals)]
    for seed, path in enumerate(recordings_in(voices)):
        yield accompanied(load_audio(path, duration=SECONDS), accompaniments, seed)


def synthetic_songs() -> Iterator[Audio]:
    """Songs by random synthetic singers, none of whom is among the lessons' `SINGERS`.

    Without them, any two synthetic voices would be more like each other than like the background, and so the
    lessons' strangers would pass for known singers.
    """
    for seed in range(1000, 1000 + SYNTHETIC_SINGERS):
        rng = np.random.default_rng(seed)
        singer = Singer(
            centre=rng.uniform(49, 68),
            tract=rng.uniform(0.92, 1.23),
            upper_formants=(rng.uniform(2900, 4100), rng.uniform(3700, 5100)),
            open_quotient=rng.uniform(0.38, 0.72),
            tilt=rng.uniform(1600, 4200),
            breathiness=rng.uniform(0.005, 0.045),
            vibrato=(rng.uniform(4.8, 6.2), rng.uniform(0.25, 0.55)),
        )
        score = compose(SECONDS, singer.centre, rng)
        voice, _ = sing(score, singer, RATE, SECONDS * RATE, rng, 1.0)
        instruments = play(score, seed, RATE, SECONDS * RATE, rng).sum(axis=0)
        yield accompanied(Audio(voice, RATE), [mono(Audio(instruments, RATE))], seed)


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    songs = [*real_songs(sys.argv[1], sys.argv[2]), *synthetic_songs()]
    fit_background(songs, cache=False).save(SHIPPED, overwrite=True)
