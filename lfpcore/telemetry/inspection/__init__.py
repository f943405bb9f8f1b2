"""Look at unknown files, say what is in them, and propose how to read them. A run never guesses; this does."""
