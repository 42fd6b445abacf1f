"""Separation as users call it: to stems in memory, or from file to files."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sfmodel.audio import Audio, AudioLike, as_audio, as_stream
from sfmodel.audio.encode import Coding
from sfmodel.audio.signal import refuse_bare_samples
from sfmodel.audio.write import peak_of, write_stems
from sfmodel.melody.contour import Melody, MelodyLike, as_melody
from sfmodel.melody.extract import track
from sfmodel.melody.settings import MelodySettings
from sfmodel.runtime.compute import Progress, part_of
from sfmodel.runtime.errors import InputError
from sfmodel.separation.blocks import posteriors, separated
from sfmodel.separation.posterior import Posterior
from sfmodel.separation.settings import SeparationSettings

_TRACKING = 0.3  # the share of the time that goes into the melody


@dataclass(frozen=True, eq=False)
class Stems:
    """Voice and accompaniment, which add up to the input, and the melody that guided them."""

    voice: Audio
    accompaniment: Audio
    melody: Melody
    settings: SeparationSettings
    _mix: Audio = field(repr=False)

    def posterior(self) -> Posterior:
        """The mean and variance of the voice's STFT (2012, eqs. 5-8).

        It takes about eight times the memory of the sound, so it is not kept: each call fits the model again.
        """
        parts = list(posteriors(as_stream(self._mix), self.melody, self.settings))
        scale = max((part.scale for part in parts if part.X.any()), default=1.0)

        def joined(name: str, power: int) -> np.ndarray:
            gains = (np.float32(min(part.scale / scale, 1) ** power) for part in parts)
            return np.concatenate([getattr(p, name) * g for p, g in zip(parts, gains, strict=True)], axis=-1)

        variances = joined("voice_variance", 2), joined("accompaniment_variance", 2)
        return Posterior(
            joined("X", 1), *variances, np.concatenate([p.times for p in parts]), parts[0].stft, scale
        )


def separate(
    audio: AudioLike,
    melody: MelodyLike | None = None,
    unvoiced: bool = False,
    *,
    K: int | None = None,
    R: int | None = None,
    beta: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    **changes: Any,
) -> Stems:
    """Split an `Audio` or a file into voice and accompaniment, with its rate, channels and length.

    `melody` is a `Melody` or a file, on any time grid; without one it is tracked, with the smoothness `beta`.
    `unvoiced` adds a noise source for consonants and breath. `K` filters, `R` accompaniment spectra and any
    other field of `SeparationSettings` shape the second fit.

    >>> stems = separate("song.mp3", melody="corrected.csv")
    >>> stems.accompaniment.save("karaoke.wav")
    """
    refuse_bare_samples(audio, "separate", changes.get("sr", melody))
    settings = SeparationSettings.of(unvoiced=unvoiced, K=K, R=R, seed=seed, **changes)
    mix = as_audio(audio)
    guide = _guide(mix, melody, beta, seed, progress)
    stems, done = np.empty((2, *mix.samples.shape), np.float32), 0
    for pieces in separated(as_stream(mix), guide, settings, part_of(progress, _TRACKING, 1)):
        part = slice(done, done := done + pieces[0].shape[1])
        stems[0, :, part], stems[1, :, part] = pieces
    voice, accompaniment = (replace(mix, samples=stem, _stems_peak=peak_of(stems)) for stem in stems)
    return Stems(voice, accompaniment, guide, settings, mix)


def separate_to_files(
    audio: AudioLike,
    paths: tuple[Path | None, Path | None],
    settings: SeparationSettings,
    *,
    melody: MelodyLike | MelodySettings | None = None,
    beta: float | None = None,
    bits: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> None:
    """Write voice and accompaniment to `paths` as they come, so that memory does not grow with length.

    `melody` may be the settings to track one with.
    """
    stream = as_stream(audio)
    for path in filter(None, paths):
        Coding.of(path.suffix, bits, stream)  # a format that cannot hold them is refused before the work
    guide = _guide(stream, melody, beta, settings.seed, progress)
    pieces = separated(stream, guide, settings, part_of(progress, _TRACKING, 1))
    write_stems(paths, pieces, stream, bits=bits, overwrite=overwrite)


def _guide(
    audio: AudioLike,
    melody: MelodyLike | MelodySettings | None,
    beta: float | None,
    seed: int,
    progress: Progress | None,
) -> Melody:
    if melody is None:
        melody = MelodySettings.of(beta=beta, seed=seed)
    if isinstance(melody, MelodySettings):
        return track(audio, [melody], progress=part_of(progress, 0, _TRACKING))[0]
    if beta is not None:
        raise InputError("beta steers the tracking of a melody, but one is given: leave out beta or melody.")
    guide, seconds = as_melody(melody), as_stream(audio).duration
    if seconds and guide.voiced.any() and (first := guide.times[guide.voiced][0]) > seconds:
        raise InputError(
            f"The melody begins at {first:g} s, after the sound ends at {seconds:.2f} s: "
            "count its times in seconds from the start of this sound."
        )
    return guide
