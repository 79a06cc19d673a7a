"""SONG for real windows: it searches the site genes and derives the assignment."""
