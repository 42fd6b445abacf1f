"""The lessons' diagrams, drawn from code. `drawing` has the shapes that they share."""
