"""Which channel goes to which loudspeaker. The names are FFmpeg's: FL is front left, BC back centre."""

WAVE = (
    "FL",
    "FR",
    "FC",
    "LFE",
    "BL",
    "BR",
    "FLC",
    "FRC",
    "BC",
    "SL",
    "SR",
    "TC",
    "TFL",
    "TFC",
    "TFR",
    "TBL",
    "TBC",
    "TBR",
)
"""The order of channels in memory, and in WAV and FLAC."""
VORBIS = {
    3: ("FL", "FC", "FR"),
    4: ("FL", "FR", "BL", "BR"),
    5: ("FL", "FC", "FR", "BL", "BR"),
    6: ("FL", "FC", "FR", "BL", "BR", "LFE"),
    7: ("FL", "FC", "FR", "SL", "SR", "BC", "LFE"),
    8: ("FL", "FC", "FR", "SL", "SR", "BL", "BR", "LFE"),
}
"""Ogg Vorbis has one layout for each number of channels, in an order of its own."""


def in_wave_order(speakers: tuple[str, ...]) -> tuple[str, ...]:
    """The same speakers, sorted."""
    return tuple(sorted(speakers, key=WAVE.index))


def vorbis_order(channels: int, speakers: tuple[str, ...]) -> list[int] | None:
    """The channel that goes to each place of an Ogg file, or `None` if Vorbis lacks one of the speakers."""
    if channels not in VORBIS:
        return list(range(channels))
    places = VORBIS[channels]
    names = speakers or in_wave_order(places)
    if "SL" not in places:  # a single pair of surround speakers goes by either name
        names = tuple({"SL": "BL", "SR": "BR"}.get(name, name) for name in names)
    return [names.index(place) for place in places] if set(names) == set(places) else None
