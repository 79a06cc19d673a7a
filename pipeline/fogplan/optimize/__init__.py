"""The optimisers: arrays in, front out."""
