"""The three evolutionary algorithms of the paper, which share one chromosome and one repair."""
