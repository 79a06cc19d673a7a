"""The figures that follow from a replay's totals, and their rows in `replay.csv` and `hours.csv`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fogplan.deployment.evaluation import REQUEST_SUMS, SITE_SUMS, Evaluator, Totals
from fogplan.deployment.offers import Purchase
from fogplan.deployment.traffic import HOUR_S, Day
from fogplan.optimize.arc_problem import EMPTY
from fogplan.replay.table import FILE, HOURS, add_rows
from fogplan.solution.evaluation import service_columns
from fogplan.window import DAY_S, clock

_YEAR_S, _J_PER_KWH = 365 * DAY_S, 3.6e6
_DAY, _HOUR, _SERVICE = range(3)


def _shares(totals: Totals, axis: int, index: Sequence[Any] | np.ndarray) -> pd.DataFrame:
    """By day, hour or service, for those with requests."""
    sums = np.moveaxis(totals.by_time, axis, 0).sum(axis=(1, 2))
    sums = pd.DataFrame(sums, index, list(REQUEST_SUMS)).query("requests > 0")
    return pd.DataFrame(
        {
            "requests": sums["requests"].round().astype(int),
            "on_time_share": sums["on_time"] / sums["requests"],
            "cloud_only_on_time_share": sums["cloud_on_time"] / sums["cloud_requests"],
            "delay_ms": 1000 * sums["delay_s"] / sums["requests"],
        }
    )


def day_shares(totals: Totals, days: Sequence[Day]) -> pd.DataFrame:
    shares = _shares(totals, _DAY, [day.name for day in days]).reindex([day.name for day in days])
    return shares[["on_time_share", "requests"]].rename_axis("day").reset_index()


def _by_hour(totals: Totals, hours: np.ndarray, days: Sequence[Day]) -> pd.DataFrame:
    """Each hour of the clock that has requests, from `start_s` to `end_s` as far as the windows cover it."""
    shares = _shares(totals, _HOUR, hours)
    start_s, end_s = np.array([(each.start_s, each.end_s) for day in days for each in day.windows]).T
    begin_s = HOUR_S * shares.index.to_numpy(float)[:, None]
    touches = (start_s < begin_s + HOUR_S) & (end_s > begin_s)
    shares.insert(
        0, "end_s", np.minimum(np.where(touches, end_s, -np.inf).max(axis=1), begin_s[:, 0] + HOUR_S)
    )
    shares.insert(0, "start_s", np.maximum(np.where(touches, start_s, np.inf).min(axis=1), begin_s[:, 0]))
    return shares.reset_index(drop=True)


def whole_span(
    evaluator: Evaluator, purchase: Purchase, numbers: Sequence[int] | None = None
) -> dict[str, Any]:
    """Of some days, or of all. A year is those over and over."""
    offers, totals, traffic = evaluator.offers, evaluator.replay(purchase, numbers), evaluator.traffic
    days = traffic.days if numbers is None else [traffic.days[number] for number in numbers]
    sums = pd.Series(totals.by_time.sum(axis=(0, 1, 2)), REQUEST_SUMS)
    sites = pd.DataFrame(totals.by_site, columns=list(SITE_SUMS))
    idle_j = sites["present_s"] @ np.where(purchase.option == EMPTY, 0.0, offers.idle_w[purchase.option])
    kwh_a_year = _YEAR_S / sum(each.duration_s for day in days for each in day.windows) / _J_PER_KWH
    hours = _by_hour(totals, traffic.hours, days)
    worst = hours.loc[[hours["on_time_share"].idxmin()], ["start_s", "end_s", "requests", "on_time_share"]]
    return {
        "on_time_share": totals.on_time_share,
        "requests": round(sums["requests"]),
        "delay_ms": 1000 * sums["delay_s"] / sums["requests"],
        "energy_j": (sums["energy_j"] + idle_j) / sums["requests"],
        "fog_share": sums["on_fog"] / sums["requests"],
        "yearly_kwh": kwh_a_year * (sums["energy_j"] + idle_j),
        "yearly_node_kwh": kwh_a_year * (sites["work_j"].sum() + idle_j),
        "worst_hour": worst.to_dict("records")[0],
        "services": _shares(totals, _SERVICE, evaluator.services)
        .rename_axis("name")
        .reset_index()
        .to_dict("records"),
        "cloud_only": {
            "on_time_share": sums["cloud_on_time"] / sums["cloud_requests"],
            "delay_ms": 1000 * sums["cloud_delay_s"] / sums["cloud_requests"],
            "yearly_kwh": kwh_a_year * sums["cloud_energy_j"] * sums["requests"] / sums["cloud_requests"],
        },
    }


def vehicles_with_nodes(evaluator: Evaluator, purchase: Purchase, day: int) -> pd.DataFrame:
    """The purchase's lines and taxis, each with the number of `vehicles` that a day has for it."""
    bought = evaluator.offers.table(purchase).query("kind != 'rsu'")
    there = evaluator.vehicles[day].groupby("site")["rank"].nunique()
    return bought.assign(vehicles=there.reindex(bought["site"], fill_value=0).to_numpy())


def add_replay(
    folder: Path,
    evaluator: Evaluator,
    purchase: Purchase,
    day: int,
    *,
    layout: int,
    label: str,
    planned: float,
) -> pd.DataFrame:
    """Returns the row of `replay.csv`. It replaces an earlier one of that layout and label."""
    figures, named = whole_span(evaluator, purchase, [day]), {"layout": layout, "traffic": label}
    worst, services, fleet = (
        figures["worst_hour"],
        pd.DataFrame(figures["services"]),
        vehicles_with_nodes(evaluator, purchase, day),
    )
    drawn = {
        "service": "exponential" if evaluator.setting.exponential_service else "fixed",
        "seed": evaluator.setting.seed,
    }
    row = {
        "window": evaluator.traffic.days[day].span.name,
        **named,
        "planned_on_time_share": planned,
        **{key: figures[key] for key in ("on_time_share", "requests", "delay_ms", "energy_j", "fog_share")},
        "worst_hour": f"{clock(worst['start_s'])}-{clock(worst['end_s'])}",
        "worst_hour_on_time_share": worst["on_time_share"],
        "vfns": int(fleet["count"].sum()),
        "absent_vfns": int((fleet["count"] - fleet["vehicles"]).clip(lower=0).sum()),
        **drawn,
        **service_columns(
            list(services["name"]), **{key: services[key].to_numpy() for key in ("delay_ms", "on_time_share")}
        ),
    }
    hours = _by_hour(
        evaluator.replay(purchase, [day]), evaluator.traffic.hours, [evaluator.traffic.days[day]]
    )
    add_rows(folder / HOURS, hours.assign(**named)[[*named, *hours]].assign(**drawn), list(named))
    add_rows(folder / FILE, pd.DataFrame([row]), list(named))
    return pd.DataFrame([row])
