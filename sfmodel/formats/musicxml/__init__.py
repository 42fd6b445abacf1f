"""MusicXML: `read` gives the notes of a score as they would be played, and `write` sets down notated bars."""
