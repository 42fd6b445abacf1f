"""A user's own stems: which files make a song, and which of them are its voice and its accompaniment."""
