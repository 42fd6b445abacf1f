"""The two scales of pitch. 440 Hz is MIDI note 69, and a semitone is one step."""

import numpy as np


def midi_to_hz(midi: np.ndarray | float) -> np.ndarray:
    """MIDI note numbers, whole or not, in Hz."""
    return 440 * 2 ** ((np.asarray(midi) - 69) / 12)


def hz_to_midi(hz: np.ndarray | float) -> np.ndarray:
    """Hz as MIDI note numbers."""
    return 69 + 12 * np.log2(np.asarray(hz) / 440)
