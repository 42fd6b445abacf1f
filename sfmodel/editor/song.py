"""A whole song with its salience kept, so that a path can be found again without another fit."""

from dataclasses import dataclass, fields

import numpy as np

from sfmodel.audio import AudioLike, as_stream
from sfmodel.melody.contour import Melody
from sfmodel.melody.extract import OVERLAP, STEP, join, seams, stitched
from sfmodel.melody.settings import HOP, RATE, MelodySettings
from sfmodel.melody.stages import run_stages
from sfmodel.polyphony.melodies import extract_melodies
from sfmodel.runtime.compute import Progress
from sfmodel.runtime.errors import InputError
from sfmodel.runtime.memory import Memory

LONGEST = 20 * 60  # seconds, at 40 MB a minute


@dataclass(frozen=True, eq=False)
class Tracked:
    """The melody that `extract_melody` gives, and the `log_salience` (U, N) over `pitches` (U,) that it came from."""

    settings: MelodySettings
    melody: Melody
    log_salience: np.ndarray
    pitches: np.ndarray


class WholeSong:
    """Keeps each block's latest stages. A new β redoes only the paths, and a new K or R only what follows the fit."""

    def __init__(self, audio: AudioLike) -> None:
        self._stream = as_stream(audio)
        self._blocks: list[np.ndarray] = []
        for block in self._stream.resampled(RATE).blocks(STEP * HOP, OVERLAP * HOP):
            self._blocks.append(block.samples.copy())
            if (block.start + block.samples.shape[1]) / RATE > LONGEST:
                raise InputError(
                    f"A song to correct may last {LONGEST // 60} minutes: cut this one into parts."
                )
        self._stages = [Memory(6) for _ in self._blocks]  # one result of each stage, and one more path

    def track(self, settings: MelodySettings, progress: Progress | None = None) -> Tracked:
        """The song under these settings."""
        found = []
        for samples, remember in zip(self._blocks, self._stages, strict=True):
            found.append(run_stages(samples, settings, remember=remember))
            if progress:
                progress(len(found) / len(self._blocks))
        parts = [analysis.melody for analysis in found]
        salience = stitched([analysis.log_salience for analysis in found], seams(parts))
        return Tracked(settings, join(parts), salience, found[0].fit.pitches)

    def duet(self, tracked: Tracked, progress: Progress | None = None) -> list[Melody]:
        """The melodies of two singers, under the settings of `tracked` and on its frames."""
        keywords = {field.name: getattr(tracked.settings, field.name) for field in fields(tracked.settings)}
        times = tracked.melody.times
        found = extract_melodies(self._stream, 2, progress=progress, **keywords)
        return [melody if np.array_equal(melody.times, times) else melody.at(times) for melody in found]
