"""Solved layouts, put back on the road network and replayed against traffic."""
