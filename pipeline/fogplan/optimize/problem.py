"""A facility-location problem with two objectives, as arrays."""

import math
from dataclasses import dataclass

import numpy as np

CLOUD = -1  # in an assignment: the demand has no site
EMPTY = -1  # in a layout: the site has no option


@dataclass(frozen=True, eq=False)
class Problem:
    """D demands, S sites, C contacts, and O options, each a pair of a node type and one of L link types.

    A last axis of length 2 is (delay, energy). A layout gives each site an option or `EMPTY`, and each
    demand a site or `CLOUD`. Its objectives are the sum of

    - `cloud[d]` over all demands,
    - `contact_scale[c, option_link[o]] * option_change[d, o]` over the demands that have a site, where c
      is the contact of d with that site and o the site's option,
    - `(0, site_energy[s, o])` over the equipped sites.

    In each slot, the load of a site's demands must not exceed `site_capacity[s, o]`.
    """

    demand_slot: np.ndarray  # int32 [D], from 0
    demand_load: np.ndarray  # float64 [D]
    cloud: np.ndarray  # float64 [D, 2]
    cloud_allowed: np.ndarray  # bool [D]; where false, the demand must get a site

    option_node: np.ndarray  # int32 [O]
    option_link: np.ndarray  # int32 [O]
    option_change: np.ndarray  # float64 [D, O, 2]

    site_hosts: np.ndarray  # bool [S, O]
    site_capacity: np.ndarray  # float64 [S, O]
    site_energy: np.ndarray  # float64 [S, O]
    site_cost: np.ndarray  # float64 [S, O], counted against `budget`
    site_counted: np.ndarray  # bool [S], whether equipping it counts against `max_nodes`

    # One row for each pair in touch on any link type, sorted by demand and then site.
    contact_demand: np.ndarray  # int32 [C]
    contact_site: np.ndarray  # int32 [C]
    contact_scale: np.ndarray  # float64 [C, L, 2]
    contact_allowed: np.ndarray  # bool [C, O]: hosted, in range on that link, and in time if that is required

    budget: float = math.inf
    max_nodes: float = math.inf
