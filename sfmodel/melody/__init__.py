"""Melody extraction (Durrieu et al. 2008, 2009): spectrogram, fit, salience, Viterbi path and voicing."""
