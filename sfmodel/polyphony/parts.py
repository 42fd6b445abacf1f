"""A stem for each singer, from one fit in which each has a source and filters of their own."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from sfmodel.audio import Audio, AudioLike, as_audio, as_stream
from sfmodel.audio.channels import unit_peak
from sfmodel.audio.signal import refuse_bare_samples
from sfmodel.audio.stft import STFT
from sfmodel.audio.stream import Block, Stream
from sfmodel.audio.write import Coding, peak_of, write_stems
from sfmodel.melody.contour import Melody, MelodyLike, as_melody
from sfmodel.neural.weights import load_weights
from sfmodel.polyphony.melodies import check_voices, extract_melodies, load_melodies
from sfmodel.polyphony.refinement import refine
from sfmodel.runtime.compute import Progress, part_of, single_blas
from sfmodel.runtime.errors import InputError
from sfmodel.separation.bands import Bands
from sfmodel.separation.blocks import blocks_of, cross_faded, near_block
from sfmodel.separation.correction import corrected, mask_input
from sfmodel.separation.posterior import wiener_mask
from sfmodel.separation.refit import refit_voices
from sfmodel.separation.settings import TRACKERS, SeparationSettings
from sfmodel.separation.stems import check_start

if TYPE_CHECKING:  # scikit-learn is slow to import, and separating does not need it
    from sfmodel.singer.identifier import SingerIdentifier

DEFAULTS: dict[str, Any] = {"coarse_iterations": 10, "iterations": 3, "K": 12}
"""Where the settings for several voices differ from those for one. Here the fit, and not a network, parts them."""
SCORE_WIDTH = 0.75  # semitones: a singer strays further from a written note than from a tracked pitch
_TRACKING = 0.35  # the share of the time that goes into the melodies


@dataclass(frozen=True, eq=False)
class Parts:
    """The result of `separate_voices`.

    Parameters
    ----------
    voices : list of Audio
        One for each melody.
    accompaniment : Audio
        All the stems have the input's rate, channels and length, and add up to it.
    melodies : list of Melody
        The melodies that guided them.
    settings : SeparationSettings

    Examples
    --------
    >>> separate_voices("song.mp3").voices[0].save("first voice.wav")
    """

    voices: list[Audio]
    accompaniment: Audio
    melodies: list[Melody]
    settings: SeparationSettings

    def singers(self, identifier: "SingerIdentifier") -> list[str | None]:
        """Name the singer of each voice. No name is given twice.

        Parameters
        ----------
        identifier : SingerIdentifier
            Trained on these singers, and perhaps on others.

        Returns
        -------
        list
            A name for each voice. It is None for a voice that does not sing, or for which no name is left.
        """
        found = {
            index: identifier.identify(voice)
            for index, voice in enumerate(self.voices)
            if self.melodies[index].voiced.any()
        }
        sung = [index for index in found if found[index].sung.any()]
        names: list[str | None] = [None] * len(self.voices)
        if sung:
            scores = np.array([[found[index].scores[name] for name in identifier.singers] for index in sung])
            rows, columns = linear_sum_assignment(scores - scores.max(axis=1, keepdims=True), maximize=True)
            for row, column in zip(rows, columns, strict=True):
                names[sung[row]] = identifier.singers[column]
        return names


def separate_voices(
    audio: AudioLike,
    melodies: Sequence[MelodyLike] | MelodyLike | None = None,
    *,
    voices: int | None = None,
    progress: Progress | None = None,
    **changes: Any,
) -> Parts:
    """Split a recording into a stem for each singer, and the accompaniment.

    Singers in unison do not separate: each stem gets a part of both.

    Parameters
    ----------
    audio : Audio, str, Path or file object
    melodies : list of Melody or of files, or one file with several parts, optional
        From 1 to 4 melodies, on any time grids. A score must keep time with the recording. By default the melodies
        are tracked, as by `extract_melodies`.
    voices : int, optional
        The number of melodies to track, by default 2.
    progress : function, optional
        Called now and then with the share that is done, from 0 to 1.
    **changes
        Any field of `SeparationSettings`, such as `K`, the filters of each singer, or `method="guided"` for no
        network.

    Returns
    -------
    Parts

    Examples
    --------
    >>> parts = separate_voices("song.mp3", ["melody.csv"])
    >>> len(parts.voices), parts.accompaniment
    (1, Audio(4.00 s, 22050 Hz, 1 channel(s)))
    """
    refuse_bare_samples(audio, "separate_voices", changes.get("sr", melodies))
    settings = voices_settings(**changes)
    mix = as_audio(audio)
    if melodies is None:
        guides = extract_melodies(
            mix,
            2 if voices is None else voices,
            method=TRACKERS[settings.method],
            seed=settings.seed,
            weights=settings.weights,
            progress=part_of(progress, 0, _TRACKING),
        )
    else:
        guides = given_melodies(melodies, voices)
        settings = voices_settings(guides, **changes)
    stems, done = np.empty((len(guides) + 1, *mix.samples.shape), np.float32), 0
    for pieces in _pieces(as_stream(mix), guides, settings, part_of(progress, _TRACKING, 1)):
        stems[..., done : done + pieces[0].shape[1]] = pieces
        done += pieces[0].shape[1]
    *sung, accompaniment = (replace(mix, samples=stem, _stems_peak=peak_of(stems)) for stem in stems)
    return Parts(sung, accompaniment, guides, settings)


def voices_settings(melodies: Sequence[Melody] = (), /, **changes: Any) -> SeparationSettings:
    """The settings for several voices, with `changes`. Combs may lie further from `melodies` that are a score's."""
    defaults = DEFAULTS | ({"width": SCORE_WIDTH} if any(melody.is_written for melody in melodies) else {})
    settings = SeparationSettings.of(
        **defaults | {name: value for name, value in changes.items() if value is not None}
    )
    if settings.gate is False:
        raise InputError("Each of several voices is silent where its melody is unsung: leave out gate=False.")
    return settings


def given_melodies(melodies: Sequence[MelodyLike] | MelodyLike, voices: int | None) -> list[Melody]:
    """The melodies of a list, or the parts of one file. There must be `voices` of them, if that is given."""
    if isinstance(melodies, Melody):
        found = [melodies]
    elif isinstance(melodies, list | tuple):
        found = [as_melody(melody) for melody in melodies]
    else:
        found = load_melodies(melodies)  # type: ignore[arg-type]
    check_voices(len(found))
    if voices is not None and voices != len(found):
        raise InputError(
            f"{voices} voices are asked for, but {len(found)} melodies are given: give one for each."
        )
    return found


def separate_voices_to_files(
    stream: Stream,
    paths: Sequence[Path | None],
    melodies: Sequence[Melody],
    settings: SeparationSettings,
    *,
    bits: int | None = None,
    overwrite: bool = False,
    progress: Progress | None = None,
) -> None:
    """Write each voice and then the accompaniment to `paths` as they come, so that memory does not grow with length."""
    for path in filter(None, paths):
        Coding.of(path.suffix, bits, stream)  # a format that cannot hold them is refused before the work
    write_stems(paths, _pieces(stream, melodies, settings, progress), stream, bits=bits, overwrite=overwrite)


def _pieces(
    stream: Stream, melodies: Sequence[Melody], settings: SeparationSettings, progress: Progress | None
) -> Iterator[list[np.ndarray]]:
    """Successive pieces (J, n) of each voice and of the accompaniment."""
    for melody in melodies:
        check_start(melody, stream)

    bands = Bands(STFT.lasting(settings.window, stream.rate))

    def estimate(block: Block) -> np.ndarray:
        samples, scale = unit_peak(block.samples)
        X = bands.stft.forward(samples - samples.mean(axis=1, keepdims=True))
        times = block.start / stream.rate + bands.stft.times(X.shape[-1])
        near = [near_block(melody, block, stream.rate) for melody in melodies]
        found, gains = masks(X, times, near, bands, settings, block.progress)
        stems = [bands.spread(mask) * X for mask in found]
        if settings.method != "guided":
            refine(stems, X, found, gains, near, bands.stft, times[0], stereo=settings.stereo)
        return np.array([bands.stft.inverse(stem, samples.shape[1]) for stem in stems]) * np.float32(scale)

    estimates = ((block, estimate(block)) for block in blocks_of(stream, bands, progress))
    for voices, mix in cross_faded(estimates, bands.stft):
        yield [*voices, mix - voices.sum(axis=0)]


@single_blas()
def masks(
    X: np.ndarray,
    times: np.ndarray,
    melodies: Sequence[Melody],
    bands: Bands,
    settings: SeparationSettings,
    progress: Progress | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The masks (V, J, bands, N) of V voices and the fit's own Wiener gains, for a block's STFT `X` (J, bins, N)."""
    power = bands.power(X)
    voices, accompaniment = refit_voices(power, times, melodies, bands, settings, progress)
    total = sum(voices) + accompaniment
    gains = _stacked([voice / np.maximum(total, 1e-35) for voice in voices])
    if settings.method == "guided":
        return gains, gains
    # The network knows singing from accompaniment, but was trained to keep harmonies with the lead. So it decides
    # how much of a bin is sung, and the fit decides, for the most part, by whom.
    net, network_masks = load_weights(settings.weights).layers("mask"), []
    for melody, voice in zip(melodies, voices, strict=True):
        if not melody.voiced.any():
            network_masks.append(np.zeros_like(power))
            continue
        inputs = mask_input(X, power, (voice, np.maximum(total - voice, accompaniment)), times, melody, bands)
        variances = corrected(net, inputs, power, stereo=settings.stereo, backing=settings.backing)
        network_masks.append(wiener_mask(*variances))
    sung = np.minimum(sum(network_masks), 1)
    shares = [
        (voice + np.float32(1e-6) * total) * mask for voice, mask in zip(voices, network_masks, strict=True)
    ]
    all_shares = np.maximum(sum(shares), 1e-35)
    return _stacked([sung * (share / all_shares) for share in shares]), gains


def _stacked(spectrograms: list[np.ndarray]) -> np.ndarray:
    """One array of them all, in which the bands of a frame stay next to each other in memory."""
    return np.array([values.swapaxes(-1, -2) for values in spectrograms]).swapaxes(-1, -2)
