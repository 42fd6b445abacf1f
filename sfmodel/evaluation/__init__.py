"""Many recordings in, a tidy table out."""
