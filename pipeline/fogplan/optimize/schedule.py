"""SONG's schedule: many short runs of NSGA-II at first, and one long run at the end."""

from typing import NamedTuple

GAMMA, BETA = 10, 15


class Stage(NamedTuple):
    particles: int  # that each start a run
    population: int
    generations: int


def stage_between(first: Stage, last: Stage, progress: float) -> Stage:
    powers = zip(first, last, (GAMMA, GAMMA, BETA), strict=True)
    return Stage(*(round(start + progress**power * (end - start)) for start, end, power in powers))
