"""What every folder leans on: threads, caches, safe writing and errors."""
