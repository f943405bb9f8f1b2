"""The warehouse on disk: generations, SQL runner, saved state."""
