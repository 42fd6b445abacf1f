"""The models of a spectrogram and their solvers. Matrices have the names of Durrieu et al. (2009)."""
