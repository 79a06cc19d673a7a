"""The stages joined into commands, with their cache, workers and output folders."""
