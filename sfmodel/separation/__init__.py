"""Voice and accompaniment by Wiener filtering, with the uncertainty of the result. See notebook 6."""
