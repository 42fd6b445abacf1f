"""The standard measures, from the standard libraries. Melody and notes are in percent, stems in dB."""

import warnings

import numpy as np
import pandas as pd

from sfmodel.audio import Audio
from sfmodel.audio.pitch import hz_to_midi, midi_to_hz
from sfmodel.datasets.clips import Recording
from sfmodel.formats.arrays import GAP, frame_step
from sfmodel.melody.contour import Melody
from sfmodel.runtime.errors import InputError
from sfmodel.transcription.notes import Notes

MELODY_MEASURES = {
    "RPA": "Raw Pitch Accuracy",
    "RCA": "Raw Chroma Accuracy",
    "VR": "Voicing Recall",
    "VFA": "Voicing False Alarm",
    "OA": "Overall Accuracy",
}
SPAN_MEASURES = ("hit", "found", "false")
SEPARATION_MEASURES = ("SDR", "SIR", "SAR", "NSDR", "accompaniment_SDR")


def melody_scores(estimate: Melody, reference: Melody) -> dict[str, float]:
    """mir_eval's five measures, under the short names of `MELODY_MEASURES`.

    Parameters
    ----------
    estimate, reference : Melody
        On any time grids.

    Returns
    -------
    dict
        RPA, RCA, VR, VFA and OA, in percent.

    Examples
    --------
    >>> melody_scores(Melody([0, 1], [220, 440], [1, 1]), Melody([0, 1], [220, 220], [1, 1]))["RPA"]
    50.0
    """
    import mir_eval

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="mir_eval")  # of unvoiced clips, which are fair here
        scores = mir_eval.melody.evaluate(*_from_zero(reference), *_from_zero(estimate))
    return {short: 100 * float(scores[name]) for short, name in MELODY_MEASURES.items()}


def _from_zero(melody: Melody) -> tuple[np.ndarray, np.ndarray]:
    """Times and signed Hz, with a left-out opening rest put back: mir_eval would fill it with a pitch."""
    step = frame_step(melody.times)
    rest = np.zeros(0)
    if melody.times[0] > GAP * step:
        rest = np.arange(0, melody.times[0] - step / 2, step)
    return np.concatenate([rest, melody.times]), np.concatenate([np.zeros(len(rest)), melody.signed_f0])


def span_scores(estimate: Melody, spans: np.ndarray) -> dict[str, float]:
    """Score a melody against the notes of a karaoke chart, or against the times of words.

    Parameters
    ----------
    estimate : Melody
    spans : ndarray, shape (count, 2) or (count, 3)
        Each span's start and end in seconds, and for notes its MIDI number.

    Returns
    -------
    dict
        In percent. `found` is the share of the time in the spans that is voiced, and `hit` the share that is also
        within a semitone of the note, in any octave. `false` is the voiced share of the rests, which lie half a
        second or more from any span.
    """

    def covering(margin: float) -> np.ndarray:
        """For each frame, the index of the span that it lies in or near, or -1."""
        index = np.full(len(estimate.times), -1)
        for number, edges in enumerate(np.searchsorted(estimate.times, spans[:, :2] + [-margin, margin])):
            index[slice(*edges)] = number
        return index

    def share(flags: np.ndarray) -> float:
        return 100 * float(flags.mean()) if len(flags) else np.nan

    span, voiced = covering(0), estimate.voiced
    scores = {"found": share(voiced[span >= 0]), "false": share(voiced[covering(0.5) < 0])}
    if spans.shape[1] > 2:
        semitones = hz_to_midi(np.maximum(estimate.f0, 1)) - spans[span, 2]
        within_the_octave = (semitones + 6) % 12 - 6
        is_hit = voiced & (np.abs(within_the_octave) < 1)
        scores["hit"] = share(is_hit[span >= 0])
    return scores


def note_scores(estimate: Notes, reference: np.ndarray) -> dict[str, float]:
    """mir_eval's F-measures of a transcription.

    Parameters
    ----------
    estimate : Notes
    reference : ndarray, shape (count, 3)
        Each note's onset in seconds, pitch in Hz and duration in seconds.

    Returns
    -------
    dict
        In percent. `F` requires the onset within 50 ms and the pitch within 50 cents, and `F_with_offsets`
        requires the offset too.
    """
    import mir_eval

    onsets, pitches, durations = reference.T
    scores = mir_eval.transcription.evaluate(
        np.column_stack([onsets, onsets + durations]),
        pitches,
        np.column_stack([estimate.onsets, estimate.offsets]),
        midi_to_hz(estimate.pitches),
    )
    return {"F": 100 * scores["F-measure_no_offset"], "F_with_offsets": 100 * scores["F-measure"]}


def written_note_score(estimate: Notes, reference: np.ndarray, *, is_chart: bool) -> float:
    """The F-measure in percent of the note numbers, against notes (count, 3) of onset, offset and MIDI number.

    The onset must be within 50 ms. A karaoke chart is less exact and in any octave, so it allows 100 ms and any octave.
    """
    from mir_eval.transcription import precision_recall_f1_overlap

    true, found = (
        midi_to_hz(60 + numbers % 12 if is_chart else numbers)
        for numbers in (np.rint(reference[:, 2]), estimate.midi)
    )
    spans = np.column_stack([estimate.onsets, estimate.offsets])
    scores = precision_recall_f1_overlap(
        reference[:, :2], true, spans, found, 0.1 if is_chart else 0.05, offset_ratio=None
    )
    return 100 * scores[2]


def separation_scores(estimate: Audio, voice: Audio, accompaniment: Audio) -> dict[str, float]:
    """BSS Eval (512 taps) of an estimated voice, as the mean over channels. The rest is the accompaniment.

    NSDR is the voice's SDR less that of the mix itself.

    Parameters
    ----------
    estimate, voice, accompaniment : Audio
        Of one rate, channels and length.

    Returns
    -------
    dict
        SDR, SIR, SAR, NSDR and the accompaniment's SDR, in dB.

    Examples
    --------
    >>> voice, rest = np.random.default_rng(0).standard_normal((2, 200_000))
    >>> estimate = Audio(voice + rest / 10, 8000)
    >>> round(separation_scores(estimate, Audio(voice, 8000), Audio(rest, 8000))["SDR"])
    20
    """
    from fast_bss_eval.numpy import square_cosine_metrics

    rows = []
    for guess, *truth in zip(estimate.samples, voice.samples, accompaniment.samples, strict=True):
        references = np.array(truth, float)
        if not references.any(axis=1).all():
            continue
        mix = references.sum(axis=0)
        # The faintest noise keeps a silent estimate from dividing by zero.
        noise = 1e-9 * mix.std() * np.random.default_rng(0).standard_normal(len(mix))
        guesses = np.array([guess, mix - guess, mix]) + noise
        own, both = square_cosine_metrics(references, guesses, filter_length=512, load_diag=1e-12)
        sdr = _decibels(own)  # (reference, guess)
        sir, sar = _decibels(own[0, 0] / both[0, 0]), _decibels(both[0, 0])
        rows.append([sdr[0, 0], sir, sar, sdr[0, 0] - sdr[0, 2], sdr[1, 1]])
    if not rows:
        raise InputError(
            "No channel has both voice and accompaniment, so SDR is undefined: leave the clip out."
        )
    return dict(zip(SEPARATION_MEASURES, np.mean(rows, axis=0).tolist(), strict=True))


def plain_sdr(estimate: Audio, recording: Recording) -> float:
    """The true voice's energy over that of the error. Unlike BSS Eval, it allows no filter and no gain.

    Parameters
    ----------
    estimate : Audio
        The separated voice, with the recording's rate, channels and length.
    recording : Recording
        It must have a `voice`.

    Returns
    -------
    float
        In dB, from -100 to 100.
    """
    assert recording.voice is not None
    return _ratio(recording.voice.samples, recording.voice.samples - estimate.samples)


def voice_share(estimate: Audio, recording: Recording) -> float:
    """The separated voice's energy over that of the mix, in dB. It is -100 if the voice is silent."""
    return _ratio(estimate.samples, recording.mix.samples)


def _ratio(signal: np.ndarray, other: np.ndarray) -> float:
    energy = np.sum(np.square(signal, dtype=float))
    other_energy = max(np.sum(np.square(other, dtype=float)), 1e-300)
    return float(10 * np.log10(np.clip(energy / other_energy, 1e-10, 1e10)))


def calibration_error(confidence: np.ndarray, right: np.ndarray) -> float:
    """The expected calibration error over ten bins of confidence, in percentage points."""
    bins = np.minimum(confidence * 10, 9).astype(int)
    return 100 * float(np.abs(np.bincount(bins, confidence - right)).sum() / len(bins))


def _decibels(share: np.ndarray) -> np.ndarray:
    """The ratio of a share of the energy to the remainder, in dB."""
    share = np.clip(share, 1e-10, 1 - 1e-10)
    return 10 * np.log10(share / (1 - share))


def summarise(table: pd.DataFrame, by: str | list[str] = "method") -> pd.DataFrame:
    """The mean of each measure over clips and seeds. GNSDR is the mean NSDR, weighted by the clips' length.

    Parameters
    ----------
    table : DataFrame
        From `evaluate` or `sweep`.
    by : str or list of str
        The columns to group by.

    Returns
    -------
    DataFrame
        A row for each group, in the units of the table.

    Examples
    --------
    >>> summarise(pd.DataFrame({"method": ["m", "m"], "OA": [80, 90]})).OA.tolist()
    [85.0]
    >>> summarise(pd.DataFrame({"window": [0.1, 0.1], "NSDR": [8, 9]}), "window").NSDR.tolist()
    [8.5]
    """
    measures = [name for name in (*MELODY_MEASURES, *SEPARATION_MEASURES) if name in table]
    if measures and "error" in table:  # a user's own measures stand between ours and the error
        measures += list(table.loc[:, measures[-1] : "error"].columns[1:-1])  # type: ignore[misc]
    measures += [name for name in SPAN_MEASURES if name in table and name not in measures]
    table = table.dropna(subset=measures, how="all")
    summary = table.groupby(by, sort=False)[measures].mean()
    if "NSDR" in table and "seconds" in table:  # a sweep has no lengths, and keeps the plain mean
        weighted = table.assign(NSDR=table.NSDR * table.seconds)
        sums = weighted.groupby(by, sort=False)[["NSDR", "seconds"]].sum()
        summary = summary.drop(columns="NSDR").assign(GNSDR=sums.NSDR / sums.seconds)
    return summary


def interval(table: pd.DataFrame, measure: str) -> float:
    """Half the width of the 95% confidence interval (Student's t) of a measure's mean over clips.

    Parameters
    ----------
    table : DataFrame
        With a column `clip`. Seeds are averaged first.
    measure : str
        The column of the scores.

    Returns
    -------
    float
        In the unit of the measure.

    Examples
    --------
    >>> round(interval(pd.DataFrame({"clip": list("abc"), "OA": [80, 85, 90]}), "OA"), 1)
    12.4
    """
    from scipy.stats import t

    clips = table.groupby("clip")[measure].mean().dropna()
    return float(t.ppf(0.975, len(clips) - 1) * clips.sem()) if len(clips) > 1 else float("nan")
