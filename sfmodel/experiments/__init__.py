"""Many recordings in, a tidy table out: data sets, measures, and the runs behind the results."""
