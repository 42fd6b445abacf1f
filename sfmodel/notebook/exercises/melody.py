"""The assignments of lessons 3, 3b, 4 and 5."""

from sfmodel.notebook.exercises.cases import Exercise

EXERCISES: dict[str, Exercise] = {}
