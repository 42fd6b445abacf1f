"""Random remixes of stems. The networks generalise only as far as these vary."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.fft

from sfmodel.audio.pitch import hz_to_midi
from sfmodel.melody.contour import Melody
from sfmodel.melody.settings import RATE
from sfmodel.synthesis.accompaniment import play
from sfmodel.synthesis.score import compose
from sfmodel.training.augment.effects import Effects, Random, at_level, pan, rms, saturate
from sfmodel.training.augment.harmonies import at_sample_rate, harmonies
from sfmodel.training.augment.solos import humanise, solo
from sfmodel.training.augment.stems import SourceStems
from sfmodel.training.augment.voices import (
    SECONDS,
    TIMES,
    apply_vocal_effects,
    lengthen_notes,
    passage,
    recorded_voice,
    scream,
    synthetic_voice,
)

LONG_NOTES = 0.1
"""The share of voices whose notes are lengthened. Without them, the network takes opera for an instrument."""
SOLOS = {"song": 0.2, "band": 0.5, "voice": 0.15}
"""The probability of an instrumental lead in a whole song, in an accompaniment alone (`"band"`), and beside a
nearly unaccompanied voice. Without such leads, the network takes a guitar solo for singing."""
HARD_NEGATIVES = {"song": 0.2, "band": 0.5, "voice": 0.0}
"""The probability that an accompaniment without such a lead is one of `Augmenter.hard_negatives`, likewise."""
UNACCOMPANIED_SOLOS = 0.08
"""The share of the leads in remixes without a voice that play alone or in a small ensemble. Without them, the
network takes any unaccompanied instrument for a singer. With many more, it takes humming for an instrument."""
SCREAMS = 0.05
"""The share of voices that are turned into screams or growls."""
HARMONIES, OTHER_LINES = 0.22, 0.13
"""The share of voices that get backing voices which sing along, and of those that get one with its own line."""


@dataclass(frozen=True, eq=False)
class Remix:
    """The two stems of a six-second training mixture, with its true melody.

    Attributes
    ----------
    voice, accompaniment : array, (channels, samples)
        Both are mono or both are stereo. The voice of an instrumental is zero.
    melody : Melody
        The lead's labels every 5 ms, as `training.labels` describes them.
    rate : int
        The sample rate in Hz.
    recorded_at : int
        The sample rate of the voice's recording in Hz, or `rate` if that is lower. The mask's examples resample
        the whole remix to it, or the network would learn that voices have no high frequencies.
    backing : array, (channels, samples), or None
        The part of `voice` that is backing voices. It is `None` if that is not known, as for a vocal stem that may
        already hold some.
    """

    voice: np.ndarray
    accompaniment: np.ndarray
    melody: Melody
    rate: int
    recorded_at: int
    backing: np.ndarray | None = None

    def mastered(self, rng: Random) -> np.ndarray:
        """Add the stems, and sometimes compress and limit the sum, or encode it as MP3.

        Parameters
        ----------
        rng : numpy.random.Generator
            Chooses the effects and their settings.

        Returns
        -------
        array of float32, (channels, samples)
            The mixture.
        """
        effects = Effects(self.rate, rng)
        mix = self.voice + self.accompaniment
        if rng.random() < 0.3:
            mix = saturate(effects.compress(mix), rng.uniform(0.1, 0.5))
        if rng.random() < 0.1:
            mix = effects.through_codec(mix)
        return np.ascontiguousarray(mix, np.float32)


@dataclass(frozen=True, eq=False)
class Augmenter:
    """Makes training mixtures by changing voices and accompaniments at random, and mixing them.

    Parameters
    ----------
    stems : list of SourceStems
        The recordings to remix, from `load_stems`. If there are none, all sounds are synthesised.
    accompaniments : list of arrays, each (channels, samples)
        More accompaniments, such as those that `backings.render` makes.
    leads : list of arrays, each (channels, samples)
        Instruments that play a tune. They are added to the accompaniment, and never labelled as melody.
    rate : int
        The sample rate in Hz of all these and of the remixes, a multiple of 11025.
    voices : list of SourceStems
        Unaccompanied singers.
    instrumentals : list of SourceStems
        Recordings of which only the accompaniment is used.
    stems_share : float
        The probability that a voice or a recorded accompaniment comes from `stems`, and not from those two lists.
    hard_negatives : list of SourceStems
        Accompaniments that an earlier network took for singing. They are used often, and get no further lead.

    Examples
    --------
    >>> remix = Augmenter(stems=[]).remix(np.random.default_rng(0))
    >>> remix.voice.shape[1] / remix.rate
    6.0
    """

    stems: Sequence[SourceStems]
    accompaniments: Sequence[np.ndarray] = ()
    leads: Sequence[np.ndarray] = ()
    rate: int = RATE
    voices: Sequence[SourceStems] = ()
    instrumentals: Sequence[SourceStems] = ()
    stems_share: float = 0.5
    hard_negatives: Sequence[SourceStems] = ()

    def remix(self, rng: Random, register: float | None = None) -> Remix:
        """Make one random remix of six seconds, in mono or stereo.

        Parameters
        ----------
        rng : numpy.random.Generator
            The source of every random choice. The same state gives the same remix.
        register : float, optional
            A MIDI note number. The voice is transposed so that its median pitch is near it.

        Returns
        -------
        Remix
            The two stems and the true melody.
        """
        effects = Effects(self.rate, rng)
        stem = self._choose_stems(rng, sung=True)
        is_high = register is not None and register > 72
        long_notes = rng.random() < (0.6 if is_high else LONG_NOTES)
        if long_notes and register is None and rng.random() < 0.6:
            register = rng.uniform(64, 79)

        synthetic_share = 0.08 if register is None else 0.25
        if stem is None or rng.random() < synthetic_share:
            voice, melody = synthetic_voice(effects, register)
            own_accompaniment, recorded_at, is_one_singer = None, 16000, True
        else:
            voice, melody, own_accompaniment = recorded_voice(effects, stem, register)
            recorded_at = stem.recorded_at
            is_one_singer = stem.is_one_singer
        if long_notes:
            voice, melody = lengthen_notes(effects, voice, melody)
            own_accompaniment = None  # it is no longer in time with the voice

        has_pitch = True
        if register is None and rng.random() < SCREAMS:
            voice, has_pitch = scream(effects, voice, melody)

        accompaniment = self._accompaniment(effects, own_accompaniment, melody)
        kind = str(rng.choice(["song", "band", "voice"], p=[0.71, 0.23, 0.06]))
        if rng.random() < SOLOS[kind]:
            lead = self._lead(effects, None if long_notes else melody)
            lead_gain: np.ndarray | float = 1.0
            if kind == "song" and rng.random() < 0.6:
                voice, melody, lead_gain = _take_turns(effects, voice, melody)
                lead_decibels = (-7, 4)
            elif kind == "band" and rng.random() < UNACCOMPANIED_SOLOS:
                for _ in range(rng.choice(4, p=[0.55, 0.15, 0.15, 0.15])):
                    lead = lead + at_level(self._lead(effects, None), lead, rng.uniform(-8, 0))
                lead_decibels = (20, 60)
            elif kind == "band":
                lead_decibels = (-6, 9)
            else:
                lead_decibels = (-14, -4)
            # The lead gets a voice's effects, so that the network cannot tell the two apart by their effects.
            lead = apply_vocal_effects(effects, lead)
            lead = at_level(lead, accompaniment, rng.uniform(*lead_decibels))
            accompaniment = accompaniment + lead * lead_gain
        elif self.hard_negatives and rng.random() < HARD_NEGATIVES[kind]:
            hard = _by_artist(self.hard_negatives, rng).accompaniment
            accompaniment = effects.equalise(_random_passage(effects, hard, -4, 4), rng.normal(0.3, 1.2))

        if kind == "band" or not melody.voiced.any():
            voice = backing = 0 * accompaniment
            melody = Melody(TIMES, np.zeros_like(TIMES), np.zeros_like(TIMES))
        else:
            voice, backing, melody = self._produced(effects, voice, melody)
            is_sung = at_sample_rate(melody.voiced, effects) > 0.1
            voice_decibels = rng.uniform(25, 60) if kind == "voice" else _voice_level(rng)
            accompaniment = at_level(accompaniment, voice[:, is_sung], -voice_decibels)
            melody = Melody(TIMES, melody.f0, melody.voiced & has_pitch)

        stems = np.broadcast_arrays(voice, accompaniment, backing)
        if rng.random() < 0.45:
            stems = tuple(sound.mean(axis=0, keepdims=True) for sound in stems)
        voice, accompaniment, backing = stems
        recorded_at = min(recorded_at, self.rate)
        return Remix(voice, accompaniment, melody, self.rate, recorded_at, backing if is_one_singer else None)

    def _produced(
        self, effects: Effects, dry: np.ndarray, melody: Melody
    ) -> tuple[np.ndarray, np.ndarray, Melody]:
        """All the singing in stereo, with its effects; the part of it that is backing voices; and the labels."""
        rng = effects.rng
        lead = apply_vocal_effects(effects, dry)
        is_sung = at_sample_rate(melody.voiced, effects) > 0.1
        choice = rng.random()
        if choice < HARMONIES:
            other = self._other_singer(effects, melody) if rng.random() < 0.3 else None
            backing = effects.equalise(harmonies(effects, dry, melody, other), 1, low_cut=120)
            if rng.random() < 0.6:
                backing = backing + at_level(effects.reverberation(backing), backing, rng.uniform(-15, -2))
            backing = at_level(backing, lead, rng.uniform(-12, -2))
            if rng.random() < 0.4:  # they join in for a part only
                backing = backing * at_sample_rate(_before_or_after(rng), effects)
        elif choice < HARMONIES + OTHER_LINES:
            backing, line = self._other_singer(effects, melody)
            if rng.random() < 0.5:
                backing, line = lengthen_notes(effects, backing, line)
            if rng.random() < 0.5 and line.voiced.any():  # a chorus
                backing = backing + harmonies(effects, backing, line, None)
            backing = at_level(apply_vocal_effects(effects, backing), lead[:, is_sung], rng.uniform(-15, -5))
            alone = line.voiced & ~melody.voiced
            melody = Melody(TIMES, np.where(alone, line.f0, melody.f0), melody.voiced)
        else:
            backing = 0 * lead
        return lead + backing, backing, melody

    def _other_singer(self, effects: Effects, melody: Melody) -> tuple[np.ndarray, Melody]:
        """A passage by another singer, in about the register of `melody`, with its labels."""
        rng = effects.rng
        register = float(np.median(hz_to_midi(melody.f0[melody.voiced]))) + rng.uniform(-5, 7)
        stem = self._choose_stems(rng, sung=True)
        if stem is None:
            return synthetic_voice(effects, register)
        return recorded_voice(effects, stem, None if rng.random() < 0.5 else register)[:2]

    def _choose_stems(self, rng: Random, *, sung: bool) -> SourceStems | None:
        """Choose a recording with a voice, or one for its accompaniment."""
        candidates = [stem for stem in self.stems if stem.voice is not None or not sung]
        others = self.voices if sung else self.instrumentals
        if others and (not candidates or rng.random() > self.stems_share):
            candidates = list(others)
        return _by_artist(candidates, rng) if candidates else None

    def _lead(self, effects: Effects, sung: Melody | None) -> np.ndarray:
        """A mono instrumental solo: one of `leads`, or a synthetic one that may follow the `sung` melody."""
        rng = effects.rng
        if len(self.leads) and rng.random() < 0.65:
            lead = _random_passage(effects, self.leads[rng.choice(len(self.leads))], -3, 3)
            lead = humanise(effects, lead.mean(axis=0, keepdims=True))
        else:
            lead = solo(effects, sung)
        return effects.sweep(lead) if rng.random() < 0.08 else lead

    def _accompaniment(self, effects: Effects, own: np.ndarray | None, melody: Melody) -> np.ndarray:
        """The voice's `own` accompaniment, or else a random one, with random effects."""
        rng = effects.rng
        sound = self._random_accompaniment(effects, melody) if own is None else own
        if rng.random() < 0.25:  # add a second one, for a denser texture
            sound = sound + at_level(self._random_accompaniment(effects, melody), sound, rng.uniform(-10, 0))
        if rms(sound[0] - sound[-1]) < 0.03 * rms(sound):  # widen a mono accompaniment to stereo
            side = effects.equalise(effects.second_take(sound), low_cut=150)
            side = at_level(side, sound, rng.uniform(-16, -2))
            sound = sound + side * np.array([[1], [-1]], np.float32)
        sound = effects.equalise(sound, rng.normal(0.3, 1.2))
        if rng.random() < 0.12:
            sound = saturate(sound, rng.uniform(0.5, 3))
        if rng.random() < 0.5:  # swap left and right
            sound = sound[::-1]
        return sound

    def _random_accompaniment(self, effects: Effects, melody: Melody) -> np.ndarray:
        """A passage of one of `accompaniments`, of a synthetic accompaniment, or of a recorded one.

        Most are moved to the key of `melody`, so that their partials coincide with the voice's as in a real song.
        """
        rng = effects.rng
        stem = self._choose_stems(rng, sung=False)
        choice = rng.random()
        in_key_of = melody if rng.random() < 0.75 and melody.voiced.any() else None
        rendered_share = 0.18 if self.instrumentals else 0.45
        if len(self.accompaniments) and (choice < rendered_share or stem is None):
            rendered = self.accompaniments[rng.choice(len(self.accompaniments))]
            return _random_passage(effects, rendered, -3, 4, in_key_of)
        if stem is None or choice > 0.98:
            score = compose(SECONDS, 60, rng)
            parts = play(score, int(rng.integers(10**6, 2**31)), self.rate, SECONDS * self.rate, rng)
            panned = [pan(part[None], rng.uniform(-0.7, 0.7)) for part in parts]
            return np.array(panned, np.float32).sum(axis=0)
        return _random_passage(effects, stem.accompaniment, -4, 5, in_key_of)


def _by_artist(stems: Sequence[SourceStems], rng: Random) -> SourceStems:
    """A random recording. An artist's probability grows as the 0.4th power of their total duration."""
    artist_samples: Counter[str] = Counter()
    for stem in stems:
        artist_samples[stem.artist] += stem.length
    weights = np.array([stem.length / artist_samples[stem.artist] ** 0.6 for stem in stems])
    return stems[rng.choice(len(stems), p=weights / weights.sum())]


def _before_or_after(rng: Random) -> np.ndarray:
    """A flag for each of `TIMES`, which is set before or after a random time."""
    before = TIMES < rng.uniform(1.5, SECONDS - 1.5)
    return before if rng.random() < 0.5 else ~before


def _take_turns(effects: Effects, voice: np.ndarray, melody: Melody) -> tuple[np.ndarray, Melody, np.ndarray]:
    """Silence the voice before or after a random time. Also return the gain of a lead that plays there instead."""
    voice_turn = _before_or_after(effects.rng)
    gain = at_sample_rate(voice_turn, effects)
    return voice * gain, Melody(TIMES, melody.f0 * voice_turn, melody.voiced & voice_turn), 1 - gain


def _voice_level(rng: Random) -> float:
    """The voice-to-accompaniment ratio in dB: usually that of a produced song, and sometimes that of karaoke."""
    produced = rng.uniform(-9, 3)
    karaoke = rng.uniform(-4, 12)
    return float(rng.choice([produced, karaoke], p=[0.7, 0.3]))


def _random_passage(
    effects: Effects, sound: np.ndarray, lowest: float, highest: float, in_key_of: Melody | None = None
) -> np.ndarray:
    """A passage from a random place in a sound, which is looped if it is too short.

    It is transposed by `lowest` to `highest` semitones: at random, or so that it best fits the melody `in_key_of`.
    """
    needed = int(SECONDS * effects.rate * 2 ** (highest / 12)) + 1
    if sound.shape[1] < needed:
        sound = np.tile(sound, needed // sound.shape[1] + 1)
    first = int(effects.rng.integers(sound.shape[1] - needed + 1))
    semitones = effects.rng.uniform(lowest, highest)
    if in_key_of is not None:
        part = sound[0, first : first + SECONDS * effects.rate].astype(np.float32)
        semitones = best_transposition(part, effects.rate, in_key_of, lowest, highest)
    return passage(effects, sound, first, semitones)


def best_transposition(sound: np.ndarray, rate: int, melody: Melody, lowest: float, highest: float) -> float:
    """The semitones, from `lowest` to `highest`, that give a mono sound the pitch classes of a melody."""
    steps = 5  # to a semitone

    def chroma(hz: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(np.rint(steps * hz_to_midi(hz)).astype(int) % (12 * steps), weights, 12 * steps)

    hz = scipy.fft.rfftfreq(len(sound), 1 / rate)
    kept = (hz > 130) & (hz < 2080)  # four whole octaves
    played = chroma(hz[kept], np.abs(scipy.fft.rfft(sound)[kept]) ** 2)
    sung = chroma(melody.f0[melody.voiced])
    shifts = np.arange(round(lowest * steps), round(highest * steps))
    return float(shifts[np.argmax([np.roll(played, shift) @ sung for shift in shifts])] / steps)
