"""From sound to a melody: spectrogram, fit, salience, path, voicing, notes and files."""
