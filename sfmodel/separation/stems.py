"""Separation as users call it: to stems in memory, or from file to files."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from sfmodel.audio import Audio, AudioLike, as_audio, as_stream
from sfmodel.audio.signal import refuse_bare_samples
from sfmodel.audio.stream import Stream
from sfmodel.audio.write import Coding, peak_of, write_stems
from sfmodel.melody.contour import Melody, MelodyLike, as_melody
from sfmodel.melody.extract import track
from sfmodel.melody.settings import MelodySettings
from sfmodel.runtime.compute import Progress, part_of
from sfmodel.runtime.errors import InputError
from sfmodel.separation.blocks import posteriors, separated
from sfmodel.separation.posterior import Posterior
from sfmodel.separation.settings import TRACKERS, SeparationSettings

_TRACKING = 0.3  # the share of the time that goes into the melody


@dataclass(frozen=True, eq=False)
class Stems:
    """The result of `separate`.

    Parameters
    ----------
    voice, accompaniment : Audio
        They have the input's rate, channels and length, and add up to it.
    melody : Melody
        The melody that guided them.
    settings : SeparationSettings

    Examples
    --------
    >>> separate("song.mp3").accompaniment.save("karaoke.wav")
    """

    voice: Audio
    accompaniment: Audio
    melody: Melody
    settings: SeparationSettings
    _mix: Audio = field(repr=False)

    def posterior(self) -> Posterior:
        """The mean and variance of the voice's STFT (2012, eqs. 5-8).

        It takes about eight times the memory of the sound, so it is not kept: each call fits the model again.

        Returns
        -------
        Posterior
            Its arrays are (channel, frequency, frame).

        Examples
        --------
        >>> separate("song.mp3").posterior().variance.shape
        (1, 1251, 142)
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
    backing: bool = True,
    *,
    K: int | None = None,
    R: int | None = None,
    beta: float | None = None,
    seed: int = 0,
    progress: Progress | None = None,
    **changes: Any,
) -> Stems:
    """Split a recording into voice and accompaniment by Wiener filtering: 2012, section 3.1.

    Parameters
    ----------
    audio : Audio, str, Path or file object
    melody : Melody or a file, optional
        The lead's, on any time grid. By default it is tracked. If you loaded, made or changed it, the passages
        that it calls unsung stay in the accompaniment, unless you give `gate=False`.
    unvoiced : bool
        Adds a noise source to the fit, for consonants and breath.
    backing : bool
        Whether the voice stem has all the singing. With `False` it has the lead alone, and the accompaniment is a
        karaoke track with its backing voices.
    K, R : int, optional
        The numbers of filters and of accompaniment spectra in the melody-guided fit.
    beta : float, optional
        The smoothness with which the melody is tracked, if none is given.
    seed : int
    progress : function, optional
        Called now and then with the share that is done, from 0 to 1.
    **changes
        Any other field of `SeparationSettings`, such as `method="guided"` for no network, or `weights`.

    Returns
    -------
    Stems
        With the input's rate, channels, length and tags.

    Examples
    --------
    >>> stems = separate("song.mp3", melody="melody.csv")
    >>> stems.accompaniment
    Audio(4.00 s, 22050 Hz, 1 channel(s))
    """
    refuse_bare_samples(audio, "separate", changes.get("sr", melody))
    settings = SeparationSettings.of(unvoiced=unvoiced, backing=backing, K=K, R=R, seed=seed, **changes)
    mix = as_audio(audio)
    guide = _guide(mix, melody, beta, settings, progress)
    stems, done = np.empty((2, *mix.samples.shape), np.float32), 0
    for pieces in separated(as_stream(mix), guide, settings, part_of(progress, _TRACKING, 1)):
        part = slice(done, done + pieces[0].shape[1])
        done = part.stop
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
    guide = _guide(stream, melody, beta, settings, progress)
    pieces = separated(stream, guide, settings, part_of(progress, _TRACKING, 1))
    write_stems(paths, pieces, stream, bits=bits, overwrite=overwrite)


def tracking(settings: SeparationSettings, beta: float | None = None) -> MelodySettings:
    """How the melody is tracked where none is given."""
    return MelodySettings.of(
        TRACKERS[settings.method], beta=beta, seed=settings.seed, weights=settings.weights
    )


def _guide(
    audio: AudioLike,
    melody: MelodyLike | MelodySettings | None,
    beta: float | None,
    settings: SeparationSettings,
    progress: Progress | None,
) -> Melody:
    if melody is None:
        melody = tracking(settings, beta)
    if isinstance(melody, MelodySettings):
        return track(audio, [melody], progress=part_of(progress, 0, _TRACKING))[0]
    if beta is not None:
        raise InputError("beta steers the tracking of a melody, but one is given: leave out beta or melody.")
    guide = as_melody(melody)
    check_start(guide, as_stream(audio))
    return guide


def check_start(melody: Melody, stream: Stream) -> None:
    """Refuse a melody that begins after the sound has ended."""
    first = melody.times[melody.voiced][0] if melody.voiced.any() else 0
    if stream.duration and first > stream.duration:
        raise InputError(
            f"The melody begins at {first:g} s, after the sound ends at {stream.duration:.2f} s: "
            "count its times in seconds from the start of this sound."
        )
