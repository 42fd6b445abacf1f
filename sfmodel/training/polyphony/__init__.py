"""Training the perceptrons for several voices, on random mixtures of solo recordings."""
