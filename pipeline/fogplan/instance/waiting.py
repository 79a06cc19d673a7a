"""The wait that a plan expects at a node, which must not depend on who is assigned to it.

A node at a utilisation level is taken to serve all the load in its reach or, if that is too much, a like
share of each demand's, enough to nearly fill the level. Its radio and computer are each an M/G/1 queue with
fixed times. They are in series, so a request waits as long as it would at the slower of them alone.
"""

from typing import NamedTuple

import numpy as np

from fogplan.instance.formulas import Tasks, mean_wait_s, on_node
from fogplan.instance.instance import UTILISATION_LEVELS, ContactRows, Instance, radio_weights

FILL = 0.95  # of a level, in a slot with more load in reach than fits; below 1, so that waits are finite


class Waits(NamedTuple):
    """A cell is a site with a link type in a slot."""

    cell: np.ndarray  # of each contact
    wait_s: np.ndarray  # [cells, O]
    utilisation: np.ndarray  # [cells, O]
    is_needed: np.ndarray  # bool [S, O]: the level below could not take all the load in reach

    def at(self, contact: np.ndarray, option: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        place = self.cell[contact] * self.wait_s.shape[1] + option
        return self.wait_s.take(place), self.utilisation.take(place)


def expected_waits(instance: Instance, contacts: ContactRows, tasks: Tasks) -> Waits:
    demands, links, levels = instance.demands, len(instance.link_types), len(UTILISATION_LEVELS)
    slots, slot = np.unique(demands["slot"], return_inverse=True)
    radio_of_contact = contacts.site.astype(np.int64) * links + contacts.link
    keys, cell = np.unique(radio_of_contact * len(slots) + slot[contacts.demand], return_inverse=True)
    site, link = np.divmod(keys // len(slots), links)

    booked_per_s = (1 - instance.model.local_share) * tasks.per_s[contacts.demand]
    mean_per_s = booked_per_s * contacts.share
    asked, is_csma = tasks.take(contacts.demand), instance.is_csma[contacts.link]
    radio_weight = radio_weights(instance.link_types, instance.model)[contacts.link]

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(cell, values, minlength=len(keys))[:, None]

    level = np.array([option.max_utilisation for option in instance.options[:levels]])
    shape = (len(keys), len(instance.node_types), links, levels)
    wait_s, utilisation = np.zeros(shape), np.zeros(shape)
    most_booked = np.zeros((len(instance.sites), *shape[1:3]))
    for number, node in enumerate(instance.node_types):
        *times_s, _ = on_node(asked, contacts.mbps, is_csma, np.array(node.mips), np.zeros(1), 0.0)
        booked = total(booked_per_s * np.maximum(radio_weight * times_s[0], times_s[1]))
        taken = np.minimum(1.0, FILL * level / booked)
        busy = np.array([taken * total(mean_per_s * time_s) for time_s in times_s])
        waits_s = mean_wait_s(
            busy, np.array([taken * total(mean_per_s * time_s**2 / 2) for time_s in times_s])
        )
        place = np.arange(len(keys)), number, link
        wait_s[place], utilisation[place] = waits_s.max(axis=0), np.choose(waits_s.argmax(axis=0), busy)
        np.maximum.at(most_booked, (site, number, link), booked[:, 0])
    is_needed = most_booked[..., None] > np.append(-1.0, level[:-1])
    options = len(instance.options)
    return Waits(cell, *(each.reshape(-1, options) for each in (wait_s, utilisation, is_needed)))
