"""What the methods, settings and measures of the code are called in a figure or a table for a paper."""

METHOD_NAMES = {
    "imm": "IMM",
    "gsmm": "GSMM",
    "simm": "SIMM",
    "sgsmm": "SGSMM",
    "imm-printed": "IMM as printed",
    "gsmm-printed": "GSMM as printed",
    "simm-printed": "SIMM as printed",
    "sgsmm-printed": "SGSMM as printed",
    "lead": "SGSMM for any lead",
    "enhanced": "Rule-based",
    "trained": "Neural network",
    "guided": "Wiener filter",
    "true-melody": "Wiener filter, true melody",
    "true-melody-trained": "Neural network, true melody",
    "nearest-neighbours": "Nearest-neighbour filter",
    "hpss": "HPSS",
    "oracle": "Oracle Wiener filter",
}
"""`mix`, `v-sep` and `v-sep-uncrt` are missing because they are the 2012 paper's own names."""

_COLUMN_NAMES = {
    "clip": "Clip",
    "method": "Method",
    "seed": "Seed",
    "trial": "Trial",
    "error": "Failure",
    "beta": "β",
    "iterations": "Iterations",
    "gaussians": "Gaussians",
    "coefficients": "MFCCs",
    "atoms": "Filter atoms",
    "steps": "Pitches per semitone",
    "open_quotient": "Open quotient",
    "harmonic_gain": "Gain of harmonic part",
    "window": "Window (s)",
    "fmin": "Lowest pitch (Hz)",
    "fmax": "Highest pitch (Hz)",
    "leap": "Largest leap (semitones)",
    "seconds": "Duration (s)",
    "RPA": "Raw pitch accuracy (%)",
    "RCA": "Raw chroma accuracy (%)",
    "VR": "Voicing recall (%)",
    "VFA": "Voicing false alarm (%)",
    "OA": "Overall accuracy (%)",
    "hit": "Note time at the right pitch (%)",
    "found": "Sung time called voiced (%)",
    "false": "Rests called voiced (%)",
    "octave": "Octave errors (%)",
    "other pitch": "Other pitch errors (%)",
    "missed voice": "Missed voice (%)",
    "false voice": "False voice (%)",
    "SDR": "SDR (dB)",
    "SIR": "SIR (dB)",
    "SAR": "SAR (dB)",
    "NSDR": "NSDR (dB)",
    "GNSDR": "GNSDR (dB)",
    "accompaniment_SDR": "Accompaniment's SDR (dB)",
    "segments": "Segments named correctly (%)",
    "song": "Songs named correctly (%)",
}


def method_name(method: object) -> str:
    """The name of one of our methods for print. A user's own name stays as it is."""
    return METHOD_NAMES.get(str(method), str(method))


def column_name(column: object) -> str:
    """The name of a setting or a measure for print, with its unit. A user's own name stays as it is."""
    return _COLUMN_NAMES.get(str(column), str(column))
