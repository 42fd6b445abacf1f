"""One module for each file format, between a file and plain arrays."""
