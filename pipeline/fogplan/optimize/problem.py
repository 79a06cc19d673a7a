"""A facility-location problem with two objectives, as arrays."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from fogplan.errors import InputError

CLOUD = -1  # in an assignment: the demand has no site
EMPTY = -1  # in a layout: the site has no option
ROUNDING = 1e-12  # the share by which a sum of loads or costs may pass its limit, as 0.1 + 0.2 passes 0.3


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

    @property
    def demands(self) -> int:
        return len(self.demand_load)

    @property
    def sites(self) -> int:
        return len(self.site_counted)

    @property
    def options(self) -> int:
        return len(self.option_link)

    @cached_property
    def slots(self) -> int:
        return int(self.demand_slot.max(initial=0)) + 1

    @cached_property
    def _contact_keys(self) -> np.ndarray:
        return self.contact_demand.astype(np.int64) * self.sites + self.contact_site

    def contacts_of(self, demands: np.ndarray, sites: np.ndarray) -> np.ndarray:
        """The contact of each pair of a demand and a site, or -1 where the two never meet."""
        keys = demands.astype(np.int64) * self.sites + sites
        if len(self._contact_keys) == 0:
            return np.full(len(keys), -1)
        rows = np.searchsorted(self._contact_keys, keys).clip(max=len(self._contact_keys) - 1)
        return np.where(self._contact_keys[rows] == keys, rows, -1)

    @classmethod
    def from_matrices(
        cls,
        *,
        delay: ArrayLike,
        energy: ArrayLike,
        site_energy: ArrayLike,
        load: ArrayLike,
        capacity: ArrayLike,
        cloud_delay: ArrayLike | None = None,
        cloud_energy: ArrayLike | None = None,
        site_cost: ArrayLike = 0.0,
        budget: float | None = None,
        max_nodes: int | None = None,
    ) -> "Problem":
        """Make a problem with one slot and one kind of node.

        The objectives are sums: Σ delay, and Σ energy + Σ `site_energy` of the sites in use. Every
        argument but `delay` may be a single number that holds for all demands or sites.

        Parameters
        ----------
        delay, energy
            Demands × sites: what serving that demand from that site takes. `inf` in either bars the pair.
        site_energy, capacity, site_cost
            For each site: the energy of using it, the load that it can carry, and its price.
        load
            For each demand.
        cloud_delay, cloud_energy
            For each demand: what the cloud takes, or `inf` to bar it. Without them, it is barred for all.
        budget, max_nodes
            Limits on Σ `site_cost` and on the number of the sites in use.
        """
        shape = _numbers("delay", delay, None, may_be_inf=True).shape
        if len(shape) != 2 or 0 in shape:
            raise InputError(
                f"delay has shape {shape}: give a row for each demand and a column for each site"
            )
        if (cloud_delay is None) != (cloud_energy is None):
            raise InputError("give both cloud_delay and cloud_energy, or neither")
        demands, sites = shape
        pairs = _objective_pairs(shape, delay=delay, energy=energy)
        cloud = np.full((demands, 2), np.inf)
        if cloud_delay is not None and cloud_energy is not None:
            cloud = _objective_pairs((demands,), cloud_delay=cloud_delay, cloud_energy=cloud_energy)
        cloud_allowed = np.isfinite(cloud).all(axis=1)
        cloud[~cloud_allowed] = 0.0
        demand, site = np.nonzero(np.isfinite(pairs).all(axis=2))
        return cls(
            demand_slot=np.zeros(demands, np.int32),
            demand_load=_numbers("load", load, (demands,)),
            cloud=cloud,
            cloud_allowed=cloud_allowed,
            option_node=np.zeros(1, np.int32),
            option_link=np.zeros(1, np.int32),
            option_change=np.ones((demands, 1, 2)),
            site_hosts=np.ones((sites, 1), bool),
            site_capacity=_finite_capacity(capacity, sites, _numbers("load", load, (demands,)))[:, None],
            site_energy=_numbers("site_energy", site_energy, (sites,))[:, None],
            site_cost=_numbers("site_cost", site_cost, (sites,))[:, None],
            site_counted=np.ones(sites, bool),
            contact_demand=demand.astype(np.int32),
            contact_site=site.astype(np.int32),
            contact_scale=(pairs[demand, site] - cloud[demand])[:, None, :],
            contact_allowed=np.ones((len(demand), 1), bool),
            budget=_limit("budget", budget),
            max_nodes=_limit("max_nodes", max_nodes),
        )


def _numbers(
    name: str, given: ArrayLike, shape: tuple[int, ...] | None, *, may_be_inf: bool = False
) -> np.ndarray:
    """A checked copy of a user's array. A single number fills the shape."""
    try:
        values = np.array(given, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold only numbers, in rows of equal length") from None
    if shape is not None and values.ndim > 0 and values.shape != shape:
        raise InputError(f"{name} has shape {values.shape}: it must be {shape}, or a single number")
    wrong = ~(values >= 0) | (np.isinf(values) & (not may_be_inf))
    if wrong.any():
        place = np.argwhere(wrong)[0].tolist()
        wanted = "0 or more" if may_be_inf else "finite, and 0 or more"
        raise InputError(f"{name}{place or ''} is {values[tuple(place)]}: it must be {wanted}")
    return values if shape is None else np.broadcast_to(values, shape).copy()


def _objective_pairs(shape: tuple[int, ...], **named: ArrayLike) -> np.ndarray:
    return np.stack([_numbers(name, given, shape, may_be_inf=True) for name, given in named.items()], axis=-1)


def _finite_capacity(capacity: ArrayLike, sites: int, load: np.ndarray) -> np.ndarray:
    """Solvers multiply by the capacity, so an unlimited one becomes room for all the load."""
    given = _numbers("capacity", capacity, (sites,), may_be_inf=True)
    return np.where(np.isinf(given), load.sum() + 1.0, given)


def _limit(name: str, given: float | None) -> float:
    return math.inf if given is None else float(_numbers(name, given, (), may_be_inf=True))
