"""From a run's inputs to the files of a deployment: traffic, offers, samples, then one purchase."""

from collections.abc import Callable, Generator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely

from fogplan import wording
from fogplan.deployment import purchase_list
from fogplan.deployment.candidates import find_candidates, vehicles_at
from fogplan.deployment.evaluation import Estimates, Evaluator, refuse_absurd_work
from fogplan.deployment.instants import draw_samples
from fogplan.deployment.offers import Offers, offers_at
from fogplan.deployment.problem import LinearModel
from fogplan.deployment.recommendation import Recommendation, recommend
from fogplan.deployment.requirements import Groups, Selection, select
from fogplan.deployment.storage import write_deployment
from fogplan.deployment.traffic import Day, Survey, Traffic, survey
from fogplan.errors import InputError
from fogplan.execution.cache import Cache
from fogplan.execution.workers import OrderedPool
from fogplan.fleet.roles import WAYS_TO_CLIENTS
from fogplan.fleet.vehicle_counts import VehicleCounts, rank_fleet, with_real_fleet
from fogplan.ingest.buildings import outside_walls
from fogplan.ingest.purchase_list import read_purchase
from fogplan.ingest.trajectories import Trajectories
from fogplan.ingest.zones import read_shapes
from fogplan.instance.sites import installed_hardware
from fogplan.notes import Notes
from fogplan.radio.channel import warn_of_crowded_radios
from fogplan.settings.presets import preset_settings
from fogplan.settings.scenario import Scenario
from fogplan.window import Window
from fogplan.workflow.fleet import lines_of, refuse_unknown_lines, warn_of_small_sample
from fogplan.workflow.inputs import Inputs
from fogplan.workflow.other_days import OtherDay, is_same_traffic, own_day_name
from fogplan.workflow.run_folder import HEAD, RunFolder
from fogplan.workflow.traffic import Recording

_FEWEST_CLIENTS = 0.01  # on the road on average, in any traffic that is worth a purchase


def read_question(
    inputs: Inputs, overrides: Mapping[str, Any], cache: Cache, notes: Notes
) -> tuple[list[Selection], list[OtherDay]]:
    """The requirements on the map, and the further days. Neither needs any traffic to be checked."""
    roads = inputs.network.edges if inputs.network else None
    if roads is not None and inputs.region is not None:
        roads = roads[shapely.intersects(roads["geometry"], inputs.region)]
    read = partial(read_shapes, crs=inputs.crs, network=inputs.network, area=inputs.area, notes=notes)
    selections = select(inputs.scenario, roads, read, notes)
    return selections, [OtherDay(path, inputs, overrides, cache) for path in inputs.scenario.deploy.days]


class Deployer:
    """Whatever can be wrong without the traffic fails before SUMO runs."""

    def __init__(self, run: RunFolder, overrides: Mapping[str, Any], pool: OrderedPool) -> None:
        self._run, self._inputs, self._pool = run, run.inputs, pool
        self._scenario = with_real_fleet(run.inputs.scenario)
        _warn_of_settings(run.inputs.scenario, run.notes)
        span_s = sum(window.duration_s for window in run.inputs.windows)
        refuse_absurd_work(self._scenario, _FEWEST_CLIENTS * span_s)
        run.folder.spare(day.resolve() / HEAD for day in self._scenario.deploy.days)
        self._selections, self._other_days = read_question(run.inputs, overrides, run.cache, run.notes)
        self._keys: list[object] = []  # of all the traffic in the cache
        self._beside = ThreadPoolExecutor(1)  # for radio contacts that would else be measured on demand

    def choose(self) -> None:
        """Put the traffic and the recommended purchase into the staging folder."""

        def make(traffic: Traffic, folder: Path, notes: Notes) -> None:
            advance = self._run.progress.bar("Choosing what to buy", 0, 4)
            estimates, model = self.prepare(traffic, self.offers(traffic, notes), notes)
            advance(1)
            with self._run.progress.timing("solve"):  # with the replays that the search asks for
                targets = estimates.evaluator.groups.table["target"].to_numpy()
                advice = recommend(estimates, model, estimates.evaluator.offers, targets)
            advance(3)
            _warn_of_idle_stages(self._scenario, advice, notes)
            self._write(folder, estimates, model, advice, notes)
            advance(4)

        self._stage(make)

    def evaluate(self, source: Path | pd.DataFrame) -> None:
        """Put the traffic and a given purchase into the staging folder."""
        run, inputs, scenario = self._run, self._inputs, self._scenario
        name, network = source.name if isinstance(source, Path) else "the given table", inputs.network
        if isinstance(source, Path):
            run.folder.spare([source.resolve(), (source / "purchase.csv").resolve()])
        items = read_purchase(
            source, crs=inputs.crs, network=network, area=inputs.area, notes=run.notes, settings=scenario.rsus
        )
        buildings, antenna_m = inputs.obstacles.buildings, scenario.radio.rsu_height_m
        items = outside_walls(items, buildings, antenna_m=antenna_m, network=network, notes=run.notes)
        purchase_list.check_hardware(items, scenario)
        rows = items[(items["kind"] == "bus") & (items["count"] != 0)].set_index("name")["row"].to_dict()
        refuse_unknown_lines(inputs, rows, lambda line: f"{rows[line]}: no bus runs on a line {line!r}")

        def make(traffic: Traffic, folder: Path, notes: Notes) -> None:
            has_fleet = (items["kind"] != "rsu").any() or scenario.fleet.equipped_lines
            known = self._candidates(traffic, notes if has_fleet else Notes())  # its notes are on the fleet
            sites = purchase_list.sites_of(items, known, lines_of(inputs), scenario, notes)
            offers = offers_at(sites, scenario, all_given=True)
            purchase_list.review(offers, traffic, notes)
            estimates, model = self.prepare(traffic, offers, notes)
            self._write(folder, estimates, model, purchase_list.as_given(estimates, model), notes, name)

        self._stage(make, name, items.to_csv())

    def _stage(self, make: Callable[[Traffic, Path, Notes], None], *question: object) -> None:
        run, inputs, traffic = self._run, self._inputs, self.traffic()
        shapes = [each.content for each in self._selections]
        # A layer may span files that the scenario does not name, so what was read of it counts too.
        read = shapes, inputs.obstacles.key, inputs.rsus.to_csv()
        key = run.cache.key(__name__, self._keys, inputs.scenario, inputs.files, read, question)
        try:
            run.stage(run.cache.entry("deployment", key, partial(make, traffic), run.notes), "")
        finally:
            self._beside.shutdown(cancel_futures=True)
        run.write_places()
        run.write_head()

    def _own_day(self) -> Day:
        """It is stored in the run. Fresh traffic is surveyed while SUMO goes on."""
        run, scenario, recordings = self._run, self._scenario, dict[Window, Recording]()

        def recorded() -> Generator[Window, None, None]:
            with closing(run.store_traffic()) as stored:
                for recording in stored:
                    recordings[recording.window] = recording
                    yield recording.window

        def load(window: Window) -> Trajectories:
            return recordings[window].load()

        def make(notes: Notes) -> Survey:
            notes.absorb(fresh_notes)
            return fresh or survey(scenario, recordings, load, notes)

        fresh, fresh_notes = None, Notes()
        with closing(recorded()) as windows:
            if run.cache.restored:
                list(windows)
            else:
                fresh = survey(scenario, windows, load, fresh_notes)
        name, keys = own_day_name(scenario), [each.key for each in recordings.values()]
        roles = scenario.fleet, scenario.seed, scenario.workload.while_parked, scenario.traffic.generate
        key, self._keys = run.cache.key(survey.__module__, keys, roles), [name, keys]
        found = run.cache.value("survey", key, make, run.notes, Survey, VehicleCounts)
        return Day(name, scenario, recordings, load, found)

    def traffic(self) -> Traffic:
        """The scenario's own day and the further ones."""
        run, day = self._run, self._own_day()
        run.head["windows"], counts = [_describe_window(window, day) for window in day.windows], day.counts
        if counts.clients.empty:
            only_fleet = f"it has only taxis and buses. {WAYS_TO_CLIENTS}"
            advice = (
                only_fleet if len(counts.minutes) else "check [windows] and [region] with `fogplan check`"
            )
            raise InputError(f"{self._scenario.path}: the traffic has no client on the road; {advice}")
        warn_of_small_sample(self._inputs, counts.most_in_a_window, run.notes, only_fleet=counts.only_fleet)
        days = [day]
        for other in self._other_days:
            day = other.read(run, self._scenario, taken=[each.name for each in days])
            if same := next((each for each in days if is_same_traffic(each, day)), None):
                run.notes.warn(
                    f"deploy.days: {day.name} is the traffic of {same.name} again, and counts once"
                )
            else:
                days.append(day)
                self._keys.append(other.keys)
        return Traffic(days, self._inputs.network and self._inputs.network.edges)

    def _candidates(self, traffic: Traffic, notes: Notes) -> pd.DataFrame:
        rsus, (own, *others) = self._inputs.rsus, (day.counts for day in traffic.days)
        node_type, link_type = installed_hardware(rsus, self._scenario).values()
        rsus = rsus.assign(node_type=pd.array(node_type, "str"), link_type=pd.array(link_type, "str"))
        return find_candidates(self._scenario, rsus, own, self._inputs.timetable, notes, others).sites

    def offers(self, traffic: Traffic, notes: Notes) -> Offers:
        if (sites := self._candidates(traffic, notes)).empty:
            raise InputError(
                f"{self._scenario.path}: there is no RSU site, bus line or taxi to buy a node for; "
                'set rsus.at = "junctions", or give rsus.file or fleet.gtfs'
            )
        return offers_at(sites, self._scenario)

    def prepare(self, traffic: Traffic, offers: Offers, notes: Notes) -> tuple[Estimates, LinearModel]:
        scenario, run = self._scenario, self._run
        with run.progress.timing("instances"):
            groups = Groups(scenario, self._selections, traffic)
            vehicles = [
                vehicles_at(offers.sites, rank_fleet(day.counts.fleet, scenario.seed)) for day in traffic.days
            ]
            radio = self._inputs.obstacles.radio
            evaluator = Evaluator(
                offers, vehicles, radio, traffic, groups, self._pool, run.progress, seed=scenario.seed
            )
            columns = evaluator.hosts.columns(offers)
            self._beside.submit(evaluator.hosts.servers.measure_ahead, columns, run.cache)
            samples = list(map(evaluator.sample, draw_samples(traffic, groups, scenario, len(offers.sites))))
            for block in (block for sample in samples for block in sample.blocks):
                self._beside.submit(block.router.measure_ahead, columns, run.cache)
            if not samples[0].requests.any():
                raise InputError(f"{scenario.path}: no client uses a service; raise a share in [[services]]")
            groups.check(samples[-1].requests, notes)
            model = LinearModel(samples[0], offers, evaluator.threads)
            return Estimates(evaluator, samples[0], samples[-1]), model

    def _write(
        self,
        folder: Path,
        estimates: Estimates,
        model: LinearModel,
        advice: Recommendation,
        notes: Notes,
        given: str | None = None,
    ) -> None:
        offers, option = estimates.evaluator.offers, advice.purchase.option
        with self._run.progress.timing("export"):
            write_deployment(folder, estimates, model, advice, crs=self._inputs.crs, evaluated=given)
        is_dedicated = ~self._inputs.obstacles.radio.is_csma[offers.link[option]]
        warn_of_crowded_radios(estimates.evaluator.replay(advice.purchase).fullest[is_dedicated], notes)


def _warn_of_settings(scenario: Scenario, notes: Notes) -> None:
    if any(scenario.fleet.taxis) or any(scenario.fleet.buses):
        notes.warn(
            "fleet.taxis and fleet.buses designate stand-ins, which nobody can buy, so those stay "
            "clients; for a fleet that can be bought, see traffic.generate.taxis and fleet.gtfs"
        )
    if scenario.fleet.max_clients:
        notes.warn("deploy serves every client and does not use fleet.max_clients; see deploy.instants")
    if unused := scenario.optimizer.model_fields_set:
        notes.warn(f"optimizer.{min(unused)} is for `fogplan plan`; deploy takes its goal from [deploy]")
    if (
        scenario.preset
        and (currency := scenario.costs.currency)
        and currency.upper() not in ("USD", "$", "US$")
    ):
        preset = preset_settings(scenario.preset)
        kept = [
            each.name
            for table in ("node_types", "link_types")
            for each in getattr(scenario, table)
            if any((each.name, each.cost) == (own["name"], own["cost"]) for own in preset[table])
        ]
        kept += ["rsus.site_cost"] * (scenario.rsus.site_cost == preset["rsus"]["site_cost"])
        if kept:
            notes.warn(
                f"costs.currency is {currency}, but the preset's prices are US dollars, and nothing is "
                f"converted; give your own cost for {', '.join(kept)}"
            )


def _warn_of_idle_stages(scenario: Scenario, advice: Recommendation, notes: Notes) -> None:
    if advice.stages is not None and (cost := advice.stages["cost"].iloc[-1]) <= scenario.deploy.stages[-1]:
        last = 1 + np.searchsorted(scenario.deploy.stages, cost)
        price = wording.money(cost)
        notes.warn(f"deploy.stages: the whole purchase costs {price}, so it is complete in stage {last}")


def _describe_window(window: Window, day: Day) -> dict[str, Any]:
    counts = day.by_window[window]
    kinds = counts.minutes.drop_duplicates("vehicle")["kind"]
    return {
        "name": window.name,
        **asdict(window),
        "status": "empty" if counts.clients.empty else "recorded",
        "clients": counts.most_in_a_window,
        "taxis": int((kinds == "taxi").sum()),
        "buses": int((kinds == "bus").sum()),
    }
