"""The assignments of lessons 1, 1b, 2 and 11."""

from sfmodel.notebook.exercises.cases import Exercise

EXERCISES: dict[str, Exercise] = {}
