"""What a reader can move: the explorer, its scenes, and the form for a song."""
