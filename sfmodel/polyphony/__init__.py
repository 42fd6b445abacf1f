"""Several singers at once: a melody and a stem for each. It is our extension of the papers; see notebook 14."""
