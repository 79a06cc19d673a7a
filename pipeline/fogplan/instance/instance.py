"""One window's facility-location instance."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
import pandas as pd

from fogplan.settings.hardware import LinkType, NodeType
from fogplan.settings.model import ModelParameters
from fogplan.window import Window

NONE = -1  # a site without an option, or a demand without a site
UTILISATION_LEVELS = (0.125, 0.25, 0.5, 1.0)  # as shares of `max_utilisation`, where requests queue


@dataclass(frozen=True)
class Option:
    """A way to equip a site: its hardware, and the share of that which may be booked."""

    node: NodeType
    link: LinkType
    max_utilisation: float

    @property
    def idle_w(self) -> float:
        return self.node.idle_w + self.link.idle_w

    @property
    def cost(self) -> float:
        return self.node.cost + self.link.cost


def radio_weights(link_types: Sequence[LinkType], model: ModelParameters) -> np.ndarray:
    """For each link type, the time of a node that a second on the air books.

    So the radio is full when the node is: at `max_busy` with csma, and else at `max_utilisation`, or never
    where requests do not queue.
    """
    return np.array(
        [
            model.max_utilisation / link.max_busy if link.is_csma else float(model.queues)
            for link in link_types
        ]
    )


class ContactRows(NamedTuple):
    """The contacts that last some time, sorted by the rows of their demand, site and link type."""

    key: np.ndarray
    demand: np.ndarray
    site: np.ndarray
    link: np.ndarray
    share: np.ndarray  # of the demand's time
    mbps: np.ndarray


def options_of(
    node_types: Sequence[NodeType], link_types: Sequence[LinkType], model: ModelParameters
) -> list[Option]:
    levels = [level * model.max_utilisation for level in (UTILISATION_LEVELS if model.queues else [1])]
    return [Option(*each) for each in product(node_types, link_types, levels)]


def option_table(options: Sequence[Option]) -> pd.DataFrame:
    """Options as stored files name them."""
    rows = [(each.node.name, each.link.name, each.max_utilisation) for each in options]
    return pd.DataFrame(rows, columns=["node_type", "link_type", "max_utilisation"])


@dataclass(frozen=True, eq=False)
class Instance:
    """
    Attributes
    ----------
    sites
        `site`, `name`, `kind`, `present_s`, `x`, `y`, `height_m`, `site_cost`; an RSU's `streets` and a bus's
        `line`; `designated` for an ordinary vehicle that stands in for a taxi or bus; and `installed_node`
        and `installed_link`, which are "" for a site with no node yet.
    demands
        `demand`, `vehicle`, `slot`, `service`, `present_s`, `load_mips`, `task_bytes`, `task_mi`,
        `deadline_ms`, `reply_bytes`, `x`, `y`; and `clients`, the number of like clients that the vehicle
        stands for.
    contacts
        `demand`, `site`, `link_type`, `contact_s`, `mbps`.

    fogplan numbers sites and demands by their rows. An instance written elsewhere may use any distinct ids.
    """

    window: Window
    crs: str | None
    model: ModelParameters
    node_types: tuple[NodeType, ...]
    link_types: tuple[LinkType, ...]
    sites: pd.DataFrame
    demands: pd.DataFrame
    contacts: pd.DataFrame

    @cached_property
    def options(self) -> list[Option]:
        """Layouts refer to them by position."""
        return options_of(self.node_types, self.link_types, self.model)

    @cached_property
    def is_csma(self) -> np.ndarray:
        """Of each link type."""
        return np.array([link.is_csma for link in self.link_types])

    @cached_property
    def services(self) -> pd.Categorical:
        """The service of each demand. Its name is "" where the scenario lists none."""
        return pd.Categorical(self.demands["service"].astype("str"))
