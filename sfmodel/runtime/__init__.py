"""What every other folder needs: threads, caches, safe writing and errors."""
