"""`[[node_types]]` and `[[link_types]]`: the computers and radios that a site can get."""

from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from fogplan.settings.base import NonNegative, OneOrMany, Positive, Section

KINDS = ("rsu", "taxi", "bus")
_SENSITIVITY_DBM = -88.0  # of a link type that lists no rates

Name = Annotated[str, Field(min_length=1)]


class NodeType(Section):
    """A computer that a site can get. Any in a scenario replace all those of the preset or the defaults."""

    name: Name
    """Its name in the results and in `--set`."""
    hosts: Annotated[tuple[Literal["rsu", "taxi", "bus"], ...], OneOrMany, Field(min_length=1)]
    """The kinds of site that it fits: one, or a list."""
    mips: Positive
    """Its speed, in million instructions a second."""
    idle_w: NonNegative
    """The power that it draws when it serves nobody."""
    j_per_mi: NonNegative
    """The energy of a million instructions, beyond idle power."""
    cost: NonNegative
    """Its price, in a currency of your choice."""


class Rate(Section):
    """One rate of a link type. A pair `[mbps, sensitivity_dbm]` will do."""

    mbps: Positive
    """What a node's radio really carries at this rate. With `csma`, the radio's own rate."""
    sensitivity_dbm: Annotated[float, Field(lt=0)]  # a positive one is a lost minus sign
    """The weakest signal that carries it."""

    @model_validator(mode="before")
    @classmethod
    def _from_pair(cls, given: Any) -> Any:
        if isinstance(given, list | tuple) and len(given) == 2:
            return dict(zip(("mbps", "sensitivity_dbm"), given, strict=True))
        return given


class LinkType(Section):
    """A radio that a node can get. Any in a scenario replace all those of the preset or the defaults."""

    name: Name
    """Its name in the results and in `--set`."""
    mbps: Positive
    """The rate on the disc, which knows no loss. With `rates` it may be left out, and is their best."""
    range_m: Positive
    """No client further away is in reach, whatever the loss."""
    idle_w: NonNegative
    """The power that it draws."""
    cost: NonNegative
    """Its price."""
    tx_dbm: float = 23.0
    """The power sent."""
    gain_db: float = 0.0
    """The gain of both antennas together."""
    ghz: Annotated[float, Field(ge=0.01, le=300)] = 5.89
    """The carrier frequency."""
    rates: tuple[Rate, ...] = ()
    """Its rates with their sensitivities. By default `mbps`, down to −88 dBm."""
    access: Literal["dedicated", "csma"] = "dedicated"
    """Whether each node has a channel to itself, or shares 802.11p channels with all that it hears."""
    channels: Annotated[int, Field(ge=1, le=64)] = 1
    """With `csma`: how many channels all nodes share."""
    max_busy: Annotated[float, Field(gt=0, lt=1)] = 0.3
    """With `csma`: a client is admitted only while each node that hears it stays under this busy ratio."""

    @model_validator(mode="before")
    @classmethod
    def _best_rate_by_default(cls, given: Any) -> Any:
        if isinstance(given, dict) and "mbps" not in given and isinstance(given.get("rates"), list | tuple):
            with suppress(ValueError):  # the field itself reports a wrong rate
                return given | {"mbps": max(Rate.model_validate(rate).mbps for rate in given["rates"])}
            return given | {"mbps": 1.0} if given["rates"] else given
        return given

    @model_validator(mode="after")
    def _channel_needs_csma(self) -> Self:
        if "access" not in self.model_fields_set and self.model_fields_set & {"channels", "max_busy"}:
            raise ValueError('channels and max_busy are those of a shared channel; add access = "csma"')
        return self

    @property
    def is_csma(self) -> bool:
        return self.access == "csma"

    @property
    def budget(self) -> list[tuple[float, float]]:
        """Each rate in Mbit/s with the most loss in dB that it bears, the best first."""
        rates = [(rate.mbps, rate.sensitivity_dbm) for rate in self.rates] or [(self.mbps, _SENSITIVITY_DBM)]
        return sorted(((mbps, self.tx_dbm + self.gain_db - dbm) for mbps, dbm in rates), reverse=True)


def _node(name: str, host: Any, mips: float, idle_w: float, j_per_mi: float, cost: float) -> NodeType:
    figures: dict[str, Any] = {"mips": mips, "idle_w": idle_w, "j_per_mi": j_per_mi, "cost": cost}
    return NodeType.model_construct(name=name, hosts=(host,), **figures)


NODE_TYPES = (
    _node("car", "taxi", mips=50.0, idle_w=5.0, j_per_mi=0.15, cost=300.0),
    _node("bus", "bus", mips=100.0, idle_w=8.0, j_per_mi=0.12, cost=600.0),
    _node("rsu-small", "rsu", mips=100.0, idle_w=10.0, j_per_mi=0.12, cost=2000.0),
    _node("rsu-large", "rsu", mips=250.0, idle_w=22.0, j_per_mi=0.10, cost=4000.0),
)
LINK_TYPES = (
    LinkType.model_construct(name="80211p", mbps=27.0, range_m=300.0, idle_w=1.0, cost=200.0),
    LinkType.model_construct(name="nr-v2x", mbps=410.0, range_m=500.0, idle_w=5.0, cost=1000.0),
)
