"""Seeded synthetic songs with their stems and true pitch: the offline default of every notebook."""

from sfmodel.synthesis.song import Song, make_song
from sfmodel.synthesis.voice import SINGERS, Singer

__all__ = ["SINGERS", "Singer", "Song", "make_song"]
