"""The stages of melody extraction in a row, on one excerpt, with every result kept. See notebook 3."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sfmodel.audio import AudioLike, as_stream
from sfmodel.audio.phase import with_voice_in_phase
from sfmodel.audio.pitch import hz_to_midi
from sfmodel.audio.signal import refuse_bare_samples
from sfmodel.audio.stream import joined
from sfmodel.melody import voicing
from sfmodel.melody.articulation import articulation
from sfmodel.melody.contour import Melody, mark_as_tracked
from sfmodel.melody.fit import Fit, fit, learn_accompaniment
from sfmodel.melody.parts import checked, checked_path
from sfmodel.melody.salience import log_salience, pitch_energy, refined_pitch
from sfmodel.melody.settings import DEFAULT, HOP, RATE, MelodySettings
from sfmodel.melody.spectrogram import Spectrogram, local_level, spectrogram
from sfmodel.melody.viterbi import viterbi
from sfmodel.neural import melody_features
from sfmodel.neural.context import in_context
from sfmodel.neural.format1 import is_format_1
from sfmodel.neural.layers import Layers
from sfmodel.neural.melody_features import STRIDE, MelodyFeatures
from sfmodel.neural.melody_network import NetworkOutput, predict
from sfmodel.neural.weights import load_weights
from sfmodel.runtime.compute import Progress, single_blas
from sfmodel.runtime.errors import InputError

EXCERPT = 120
"""The most seconds that are analysed in one piece, with all stages held in memory."""

Remember = Callable[[Hashable, Callable[[], Any]], Any]
"""`remember(key, compute)` gives what `compute()` would, perhaps from an earlier call with that key."""


@dataclass(frozen=True, eq=False)
class Analysis:
    """The result of each stage of melody extraction, for U pitches and N frames.

    Parameters
    ----------
    settings : MelodySettings
    spectrogram : Spectrogram
    fit : Fit
        Its `factors` are the model's matrices, and its `pitches` (U,) are in Hz.
    log_salience : array, (U, N)
        The score that the Viterbi algorithm adds up. It is at most 0.
    path : array of int, (N,)
        The Viterbi path, as indices of `fit.pitches`.
    log_odds : array, (N,)
        That each frame is voiced, before smoothing.
    melody : Melody
    network_output : NetworkOutput, optional
        If the method has a network.

    Examples
    --------
    >>> analyse("song.mp3").fit.factors.W_M.shape
    (372, 10)
    """

    settings: MelodySettings
    spectrogram: Spectrogram
    fit: Fit
    log_salience: np.ndarray
    path: np.ndarray
    log_odds: np.ndarray
    melody: Melody
    network_output: NetworkOutput | None = None


@dataclass(frozen=True, eq=False)
class Draft:
    """The `log_salience` (U, N) over `pitches` (U,) and the `path` (N,) of a fit that has not finished."""

    spectrogram: Spectrogram
    pitches: np.ndarray
    log_salience: np.ndarray
    path: np.ndarray


OnDraft = Callable[[int, Callable[[], Draft]], None]
"""Called with each iteration's number and a function that makes its draft, which costs time only if it is called."""


def forget(key: Hashable, compute: Callable[[], Any]) -> Any:
    """The `Remember` that keeps nothing."""
    return compute()


def stage_key(name: str, settings: MelodySettings) -> Hashable:
    """The key under which a stage's result is remembered."""
    return name, settings.up_to(name)


@single_blas()
def run_first_stages(
    samples: np.ndarray, settings: MelodySettings, W_M: np.ndarray | None, remember: Remember
) -> None:
    """Remember the stages that another thread can compute ahead: the spectrogram, and a network's short fit."""
    spec = remember(stage_key("spectrogram", settings), lambda: _in_phase_spectrogram(samples, settings))
    has_own_parts = settings.source or settings.basis or settings.start  # these may not be thread-safe
    if settings.uses_network and not settings.adapt and not has_own_parts:
        remember(stage_key("fit", settings), lambda: fit(spec, settings, W_M=W_M))


@single_blas()
def run_stages(
    samples: np.ndarray,
    settings: MelodySettings,
    *,
    W_M: np.ndarray | None = None,
    remember: Remember = forget,
    progress: Progress | None = None,
    on_draft: OnDraft | None = None,
) -> Analysis:
    """Analyse samples (channels, n) at 11025 Hz.

    Each stage is remembered under the settings that it depends on, so a new β reuses the fit.
    `on_draft` follows the fit as it converges. It is not called where a network gives the salience.
    """

    def stage(name: str, compute: Callable[[], Any]) -> Any:
        return remember(stage_key(name, settings), compute)

    spec = stage("spectrogram", lambda: _in_phase_spectrogram(samples, settings))

    def on_iteration(number: int, fit_so_far: Callable[[], Fit]) -> None:
        if on_draft and not settings.network:
            on_draft(number, lambda: _draft(spec, fit_so_far(), settings))

    def fit_model() -> Fit:
        sung = _sung(samples, settings)
        return fit(spec, settings, W_M=W_M, sung=sung, progress=progress, on_iteration=on_iteration)

    fitted = stage("fit", fit_model)
    output = None
    if settings.uses_network:
        net = load_weights(settings.weights).layers("melody")
        output = stage("network", lambda: network_output(samples, spec, fitted, net))
    score = stage("salience", lambda: _salience(spec, fitted, output, settings))
    path = stage("path", lambda: _path(score, fitted.pitches, settings))
    analysis = _with_melody(settings, spec, fitted, output, score, path)
    if not settings.key_prior:
        return analysis
    notes = analysis.melody.notes()
    if notes.key is None:
        return analysis
    prior = settings.key_prior * notes.key.log_prior(hz_to_midi(fitted.pitches) - notes.tuning)
    score = score + prior[:, None].astype(np.float32)
    return _with_melody(settings, spec, fitted, output, score, _path(score, fitted.pitches, settings))


def network_input(
    samples: np.ndarray, spectrogram: Spectrogram, fit: Fit, pitches: np.ndarray
) -> MelodyFeatures:
    """The input features of the default method's network. They do not depend on the recording's gain.

    Parameters
    ----------
    samples : array, (channels, n)
        At 11025 Hz, as from `excerpt_samples`.
    spectrogram : Spectrogram
    fit : Fit
        Both of those samples.
    pitches : array, (pitch,)
        Hz, from `sfmodel.neural.melody_features.pitch_axis`.

    Returns
    -------
    MelodyFeatures
    """
    factors, frames = fit.factors, np.s_[..., ::STRIDE]
    level = local_level(spectrogram.plain.mean(axis=0), spectrogram.plain, spectrogram.silent, 1)
    gain = (~spectrogram.silent / level)[frames]
    side = None
    if spectrogram.realigned is not None:
        samples = spectrogram.realigned
    if len(samples) > 1:
        side_signal, stft = melody_features.side_signal(samples), spectrogram.stft
        if STRIDE * stft.hop <= stft.window // 2:  # then the frames between need not be computed
            side_stft = replace(stft, hop=STRIDE * stft.hop).forward(side_signal)
        else:
            side_stft = stft.forward(side_signal)[frames]
        side = np.abs(side_stft[: len(spectrogram.S)]) * gain
    with single_blas():
        accompaniment = factors.W_M @ factors.H_M[frames]
    spectra = melody_features.spectral_features(
        spectrogram.stft,
        pitches,
        mix=spectrogram.plain[frames] * gain,
        percussive=spectrogram.magnitude[frames] * gain,
        side=side,
        fitted=spectrogram.S[frames],
        accompaniment=accompaniment,
    )
    energy, amplitude = pitch_energy(factors)[frames], factors.H_F0[frames]
    return MelodyFeatures(
        spectra, melody_features.pitch_features(pitches, fit.pitches, energy, amplitude), pitches
    )


def network_output(samples: np.ndarray, spectrogram: Spectrogram, fit: Fit, net: Layers) -> NetworkOutput:
    """Run the network `net` on samples (channels, n) at 11025 Hz, given their spectrogram and fit."""
    features = network_input(samples, spectrogram, fit, melody_features.covering_axis(fit.pitches))
    return predict(net, features, fit.pitches, spectrogram.silent)


def _in_phase_spectrogram(samples: np.ndarray, settings: MelodySettings) -> Spectrogram:
    """The spectrogram, after a voice that would cancel between the channels is brought into phase."""
    realigned = with_voice_in_phase(samples, RATE, _singing)
    if realigned is None:
        return spectrogram(samples, settings)
    return replace(spectrogram(realigned, settings), realigned=realigned)


def _singing(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Times, and the default method's confidence at each. Using it for all methods gives them the same signal."""
    settings = MelodySettings.of()
    spec = spectrogram(samples, settings)
    output = network_output(samples, spec, fit(spec, settings), load_weights(None).layers("melody"))
    return spec.times, output.confidence(output.pitches[output.log_pitch.argmax(axis=0)])


def _sung(samples: np.ndarray, s: MelodySettings) -> np.ndarray | None:
    """The frames to adapt to, if any."""
    if not s.adapt:
        return None
    return run_stages(samples, MelodySettings.of(fmin=s.fmin, fmax=s.fmax, seed=s.seed)).melody.voiced


def _draft(spec: Spectrogram, fitted: Fit, settings: MelodySettings) -> Draft:
    score = _salience(spec, fitted, None, settings)
    return Draft(spec, fitted.pitches, score, _path(score, fitted.pitches, settings))


def _with_melody(
    settings: MelodySettings,
    spec: Spectrogram,
    fitted: Fit,
    output: NetworkOutput | None,
    score: np.ndarray,
    path: np.ndarray,
) -> Analysis:
    f0 = refined_pitch(score, path, fitted.pitches) if settings.refine else fitted.pitches[path]
    level, change = articulation(spec, fitted, f0)
    pitch_probability = output.pitch_probability(f0) if output else np.ones(len(f0))
    odds, voiced = _voicing(spec, fitted, output, path, f0, pitch_probability, level, settings)
    confidence = output.confidence_from(pitch_probability) if output else 1.0 * voiced
    melody = Melody(spec.times, f0, voiced, confidence, level=level, change=change)
    return Analysis(settings, spec, fitted, score, path, odds, mark_as_tracked(melody), output)


def _salience(
    spec: Spectrogram, fitted: Fit, output: NetworkOutput | None, settings: MelodySettings
) -> np.ndarray:
    ours = log_salience(spec, fitted, settings)
    if output and settings.network:
        ours = output.corrected(ours) * ~spec.silent
    if not callable(settings.salience):
        return ours
    own = checked("salience", settings.salience(spec, fitted, ours), ours.shape)
    return own - own.max(axis=0)


def _path(score: np.ndarray, pitches: np.ndarray, settings: MelodySettings) -> np.ndarray:
    if settings.tracker:
        return checked_path(settings.tracker(score.copy(), pitches), *score.shape)
    return viterbi(score, settings.steps, settings.beta, rounded=settings.rounded, leap=settings.leap)


def _voicing(
    spec: Spectrogram,
    fitted: Fit,
    output: NetworkOutput | None,
    path: np.ndarray,
    f0: np.ndarray,
    pitch_probability: np.ndarray,
    level: np.ndarray,
    settings: MelodySettings,
) -> tuple[np.ndarray, np.ndarray]:
    """The log odds of each frame, and the decision. A researcher's flags stand as they are."""
    rule = settings.voicing
    if output and (rule == "network" or callable(rule)):
        odds = corrected = output.log_odds
        if not is_format_1(load_weights(settings.weights).layers("melody")):
            corrected = in_context(odds, pitch_probability, level, RATE / HOP)
    else:
        odds = corrected = voicing.log_odds(spec, fitted, path, f0, "classifier" if callable(rule) else rule)
    if not callable(rule):
        return odds, voicing.decide(corrected)
    own = np.asarray(rule(spec, f0, corrected))
    odds = checked("voicing", own, f0.shape)
    if own.dtype == bool:
        return np.where(own, 100.0, -100.0), own
    return odds, voicing.decide(odds)


def excerpt_samples(audio: AudioLike) -> np.ndarray:
    """Resample a short recording to the rate of melody extraction.

    Parameters
    ----------
    audio : Audio, str, Path or file object
        Up to two minutes.

    Returns
    -------
    array, (channels, n)
        At 11025 Hz.
    """
    chunks, length = [], 0
    for chunk in as_stream(audio).resampled(RATE).chunks():
        chunks.append(chunk)
        length += chunk.shape[1]
        if length > (EXCERPT + 0.01) * RATE:
            raise InputError(
                f"This step takes at most {EXCERPT} s of sound: choose an excerpt, "
                "for instance with load_audio(path, start, duration)."
            )
    return joined(chunks)


@single_blas()
def accompaniment_spectra(audio: AudioLike | None, settings: MelodySettings) -> np.ndarray | None:
    """`W_M` learnt from an excerpt without singing, if there is one."""
    if audio is None:
        return None
    spec = spectrogram(excerpt_samples(audio), settings)
    if spec.silent.all():
        raise InputError(
            "The accompaniment to learn from is silent: give a passage in which the instruments play."
        )
    return learn_accompaniment(spec, settings)


def analyse(
    audio: AudioLike, method: str = DEFAULT, *, accompaniment: AudioLike | None = None, **changes: Any
) -> Analysis:
    """`extract_melody` for an excerpt of up to two minutes, in one piece and with every stage's result.

    Parameters
    ----------
    audio : Audio, str, Path or file object
    method, accompaniment, **changes
        As for `extract_melody`.

    Returns
    -------
    Analysis
        For U pitches and N frames.

    Examples
    --------
    >>> analyse("song.mp3", "imm").log_salience.shape
    (145, 345)
    """
    refuse_bare_samples(audio, "melody.stages.analyse", changes.get("sr", method))
    settings = MelodySettings.of(method, **changes)
    return run_stages(excerpt_samples(audio), settings, W_M=accompaniment_spectra(accompaniment, settings))
