"""How sure a purchase is: why requests are late, what each node is worth, and what if things change."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from fogplan.deployment.evaluation import Evaluator
from fogplan.deployment.offers import Offers, Purchase
from fogplan.deployment.problem import LinearModel
from fogplan.deployment.requirements import POOLED
from fogplan.deployment.sample import Sample
from fogplan.execution.workers import in_parallel
from fogplan.optimize.arc_problem import EMPTY
from fogplan.radio.propagation import DISC, THREE_GPP, VEINS, Radio, make_radio
from fogplan.replay.admission import CHANNEL_FULL, NO_ROOM
from fogplan.settings.scenario import Scenario

REASONS = ("out_of_reach", "not_equipped", "overloaded", "channel_full")
MOBILE_EDGE = "a server inside the mobile network"
_MORE_LOSS_DB = 3.0
_ENOUGH_POSITIONS = 50_000  # for the difference between two cases on the same positions
_POSITIONS_PER_SITE = 500  # for what each is worth
_ONE_BY_ONE_WORK = 2.5e6  # in positions routed; beyond it, RSUs that are far apart fail together
_FAR_APART = 3.0  # in radio ranges


def losses(model: LinearModel, offers: Offers, purchase: Purchase) -> pd.DataFrame:
    """Each group's late share on the planning sample, by reason.

    out_of_reach
        Late whatever is bought: no candidate is in reach, or none is quick enough.
    not_equipped
        A candidate could serve them in time, and is not bought.
    overloaded
        A node that is bought could, and has no room or too long a queue. Or no node could bear the client.
    channel_full
        A node could, but its shared channel turns the client away or loses the request.
    """
    sample, (_, by_block) = model.sample, model.sample.routes(offers, purchase)
    node, chance, delivered = (
        np.concatenate([getattr(each, name) for each in by_block]) for name in ("node", "chance", "delivered")
    )
    in_reach, is_served = model.in_reach(offers), node >= 0
    is_quick = np.zeros(len(node), bool)
    is_quick[model.arcs.stream[purchase.option[model.site] == model.arcs.option]] = True
    on_cloud, on_node = model.most_gain * ~is_served, model.offloaded * (is_served & is_quick)
    is_refused = (node == NO_ROOM) | (model.too_heavy & (node != CHANNEL_FULL))
    by_stream = {
        "not_equipped": model.most_gain
        * (in_reach & (node != CHANNEL_FULL) & ~is_refused & ~(is_served & is_quick)),
        "overloaded": on_cloud * is_refused + on_node * (delivered - chance),
        "channel_full": on_cloud * (node == CHANNEL_FULL) + on_node * (1 - delivered),
    }
    lost = pd.DataFrame(
        {name: late @ model.member / sample.requests.clip(1e-300) for name, late in by_stream.items()}
    )
    lost["out_of_reach"] = 1 - sample.shares(offers, purchase) - lost.sum(axis=1)
    return lost[list(REASONS)].round(7).clip(lower=0) + 0.0


def _failing_together(offers: Offers, sites: np.ndarray, apart_m: float) -> list[np.ndarray]:
    """Sets of RSUs of which no two are near each other, and each line by itself."""
    is_rsu, xy = (
        (offers.sites["kind"] == "rsu").to_numpy()[sites],
        offers.sites[["x", "y"]].to_numpy(float)[sites],
    )
    sets: list[list[int]] = []
    for place in np.flatnonzero(is_rsu).tolist():
        fitting = (each for each in sets if np.hypot(*(xy[each] - xy[place]).T).min() > apart_m)
        if (chosen := next(fitting, None)) is None:
            sets.append(chosen := [])
        chosen.append(place)
    return [*(sites[each] for each in sets), *sites[~is_rsu, None]]


def shares_lost_without(sample: Sample, offers: Offers, purchase: Purchase, threads: int) -> np.ndarray:
    """For each site, the share that is no longer on time if it fails and clients choose again."""
    sites, lost = np.flatnonzero(purchase.option != EMPTY), np.zeros(len(offers.sites))
    sample = sample.part(min(max(_POSITIONS_PER_SITE * len(sites), _ENOUGH_POSITIONS), 3 * _ENOUGH_POSITIONS))
    range_m = sample.hosts.servers.radio.range_m[offers.link[purchase.option[sites]]].max(initial=0.0)
    apart_m = np.inf if len(sites) * sample.positions <= _ONE_BY_ONE_WORK else _FAR_APART * range_m
    gains = [
        block.gain(routes)
        for block, routes in zip(sample.blocks, sample.routes(offers, purchase)[1], strict=True)
    ]

    def fail(failing: np.ndarray) -> None:
        nearest = KDTree(offers.sites[["x", "y"]].to_numpy(float)[failing]) if len(failing) > 1 else None
        routes = sample.routes(offers, purchase.with_site(failing, EMPTY))[1]
        for block, before, after in zip(sample.blocks, gains, routes, strict=True):
            changed = np.flatnonzero(change := before - block.gain(after))
            xy = block.router.requests.xy[block.router.requests.streams.position[changed]]
            cause = nearest.query(xy)[1] if nearest else np.zeros(len(changed), int)
            lost[failing] += np.bincount(cause, change[changed], len(failing))

    in_parallel(fail, _failing_together(offers, sites, apart_m), threads)
    return lost / sample.requests[POOLED]


def _with_more_loss(radio: Radio) -> Radio:
    """The disc knows no loss, so there the range shrinks as it would in free space."""
    return radio._replace(
        range_m=radio.range_m / (10 ** (_MORE_LOSS_DB / 20) if radio.propagation == DISC else 1),
        max_loss_db=radio.max_loss_db - _MORE_LOSS_DB,
        most_loss_db=radio.most_loss_db - _MORE_LOSS_DB,
        hearing_db=radio.hearing_db - _MORE_LOSS_DB,
    )


def _with_mobile_edge(scenario: Scenario) -> Scenario:
    return scenario.model_copy(update={"cloud": scenario.cloud.model_copy(update={"wan_ms": 0.0})})


def _doubled(sample: Sample) -> Sample:
    blocks = []
    for block in sample.blocks:
        rows, router = np.arange(len(block.requests)).repeat(2), block.router
        twice = {name: getattr(block, name)[rows] for name in ("requests", "member", "without_fog")}
        blocks.append(replace(block, router=router.for_requests(router.requests.doubled()), **twice))
    return replace(sample, blocks=blocks)


def what_if(evaluator: Evaluator, sample: Sample, purchase: Purchase, worth: np.ndarray) -> pd.DataFrame:
    """`worth` is what `shares_lost_without` gives."""
    offers, radio = evaluator.offers, sample.hosts.servers.radio
    scenario, sites = offers.scenario, np.flatnonzero(purchase.option != EMPTY)
    other = "veins" if radio.propagation == THREE_GPP else "3gpp"
    other_radio = make_radio(scenario.link_types, other, radio.walls, radio.vehicle_height_m)
    title = {VEINS: "Veins", THREE_GPP: "3GPP"}[other_radio.propagation]
    at_once = "" if scenario.cloud.round_trips else ", if that took no time"
    part, weakest = sample.part(_ENOUGH_POSITIONS), sites[worth[sites].argsort()[-1:]]
    changes: dict[str, Callable[[], Sample]] = {
        "twice the traffic": lambda: _doubled(part),
        f"{_MORE_LOSS_DB:g} dB more loss": lambda: part.under(scenario, _with_more_loss(radio)),
        f"the other loss model ({title})": lambda: part.under(scenario, other_radio),
        MOBILE_EDGE + at_once: lambda: part.under(_with_mobile_edge(scenario)),
    }

    def figures(of: Sample) -> np.ndarray:
        return np.array([of.shares(offers, purchase)[POOLED], of.shares_with(np.zeros(1))[POOLED]])

    planned, before = figures(sample), figures(part)
    rows = {"as planned": planned, "its most valuable node down": planned - (worth[weakest].sum(), 0)}
    for name, after in zip(
        changes,
        in_parallel(lambda change: figures(change()), list(changes.values()), evaluator.threads),
        strict=True,
    ):
        rows[name] = after if name.startswith(MOBILE_EDGE) else np.clip(planned + after - before, 0, 1)
    return pd.DataFrame(rows, ["on_time_share", "cloud_only"]).T.rename_axis("case").reset_index()
