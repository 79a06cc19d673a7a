"""From a staged run's traffic to the files of a deployment."""

import os
from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from fogplan.deployment.candidates import Candidates, find_candidates
from fogplan.deployment.instants import Sample, draw_instants, instants_for, thin
from fogplan.deployment.judges import Judges
from fogplan.deployment.model import SampleModel, sample_model
from fogplan.deployment.recommendation import Rival, recommend
from fogplan.deployment.replay_files import add_replay
from fogplan.deployment.replay_pool import ReplayPool
from fogplan.deployment.replaying import Replayer
from fogplan.deployment.storage import write_deployment
from fogplan.deployment.tally import whole_span
from fogplan.deployment.traffic import Traffic
from fogplan.errors import EmptyWindowError, InputError
from fogplan.fleet.roles import WAYS_TO_CLIENTS
from fogplan.fleet.vehicle_counts import (
    VehicleCounts,
    count_vehicles,
    join_counts,
    with_real_fleet,
)
from fogplan.instance.build import build_instance
from fogplan.notes import Notes
from fogplan.optimize.effort import Effort
from fogplan.replay.table import PLANNED
from fogplan.workflow.fleet import warn_of_small_sample
from fogplan.workflow.run_folder import RunFolder
from fogplan.workflow.traffic import Recording

# A plan fits its own sample too well unless that has many positions of clients for each site.
_POSITIONS_PER_SITE, _FEWEST_POSITIONS, _MOST_POSITIONS = 100, 20_000, 120_000
_TRIAL_POSITIONS = 400_000


class Deployer:
    def __init__(self, run: RunFolder, pool: ReplayPool) -> None:
        self._run, self._inputs, self._pool = run, run.inputs, pool
        self._scenario = with_real_fleet(run.inputs.scenario)
        self._effort = Effort(self._scenario.seed, threads=os.cpu_count() or 1)

    def stage(self) -> None:
        """Put the traffic and the deployment into the staging folder."""
        run, inputs = self._run, self._inputs
        self._warn_of_unused_settings()
        recordings, counted = self._record()
        key = run.cache.key(__name__, [each.key for each in recordings], inputs.scenario, inputs.files)

        def make(folder: Path, notes: Notes) -> None:
            self._deploy(_traffic(recordings), counted, folder, notes)

        run.stage(run.cache.entry("deployment", key, make, run.notes), "")
        run.write_places()
        run.write_head()

    def sample_model(self) -> SampleModel:
        """The problem that `stage` would solve."""
        recordings, counted = self._record()
        candidates = self._candidates(counted, Notes())
        return self._model(self._samples(_traffic(recordings), counted, len(candidates.sites))[0], candidates)

    def _warn_of_unused_settings(self) -> None:
        scenario, warn = self._inputs.scenario, self._run.notes.warn
        if any(scenario.fleet.taxis) or any(scenario.fleet.buses):
            warn(
                "fleet.taxis and fleet.buses designate stand-ins, which nobody can buy, so those stay "
                "clients; for a fleet that can be bought, see traffic.generate.taxis and fleet.gtfs"
            )
        if scenario.fleet.max_clients:
            warn("deploy serves every client and does not use fleet.max_clients; see deploy.instants")
        if unused := scenario.optimizer.model_fields_set:
            warn(f"optimizer.{min(unused)} is for `fogplan plan`; deploy takes its goal from [deploy]")

    def _record(self) -> tuple[list[Recording], VehicleCounts]:
        run, recordings, by_window, entries = self._run, [], [], []
        with closing(run.store_traffic()) as recorded:
            for recording in recorded:
                with run.progress.timing("instances"):
                    by_window.append(count_vehicles(recording.load().samples, self._scenario, run.notes))
                recordings.append(recording)
                entries.append(_describe_window(recording, by_window[-1]))
        run.head["windows"], counted = entries, join_counts(by_window)
        if counted.clients.empty:
            only_fleet = f"it has only taxis and buses. {WAYS_TO_CLIENTS}"
            advice = only_fleet if len(counted.fleet) else "check [windows] and [region] with `fogplan check`"
            raise InputError(f"{self._scenario.path}: the traffic has no client on the road; {advice}")
        warn_of_small_sample(self._inputs, counted.most_in_a_window, run.notes, only_fleet=counted.only_fleet)
        return recordings, counted

    def _candidates(self, counted: VehicleCounts, notes: Notes) -> Candidates:
        return find_candidates(self._scenario, self._inputs.rsus, counted, self._inputs.timetable, notes)

    def _samples(self, traffic: Traffic, counted: VehicleCounts, sites: int) -> list[Sample]:
        """One to plan on, and a larger one to try purchases on."""
        positions = np.clip(_POSITIONS_PER_SITE * sites, _FEWEST_POSITIONS, _MOST_POSITIONS)
        planned = self._scenario.deploy.instants or instants_for(positions, counted.clients)
        rng, step_s = np.random.default_rng(self._scenario.seed), self._run.head["step_s"]
        counts = planned, instants_for(_TRIAL_POSITIONS, counted.clients)
        return thin(traffic, *(draw_instants(counted.clients, step_s, count, rng) for count in counts))

    def _model(self, sample: Sample, candidates: Candidates) -> SampleModel:
        scenario, inputs = self._scenario, self._inputs
        try:
            instance = build_instance(
                sample.trajectories, inputs.rsus, scenario, inputs.crs, Notes(), inputs.obstacles.radio
            )
        except EmptyWindowError as error:
            raise InputError(f"{scenario.path}: the sample of instants is of no use: {error}") from None
        return sample_model(instance, sample, candidates, scenario.deploy.taxi_batches)

    def _deploy(self, traffic: Traffic, counted: VehicleCounts, folder: Path, notes: Notes) -> None:
        scenario, inputs, progress = self._scenario, self._inputs, self._run.progress
        advance = progress.bar("Choosing what to buy", 0, 4)
        with progress.timing("instances"):
            candidates = self._candidates(counted, notes)
            sample, trial_sample = self._samples(traffic, counted, len(candidates.sites))
            model = self._model(sample, candidates)
        advance(1)

        nothing = model.purchase(np.empty(0, int))
        replayer = Replayer(scenario, inputs.obstacles.radio, nothing, candidates.vehicles, scenario.seed)
        judges = Judges(
            model, replayer, trial_sample, lambda each: each.on_span(traffic, self._pool, progress)
        )
        with progress.timing("solve"):  # with any replay that the search asks for
            advice = recommend(model, scenario.deploy, judges, self._effort)
        advance(3)

        tally, goal = judges.tally(advice.purchase), scenario.deploy
        figures = {
            "target": {"on_time": goal.on_time, "budget": goal.budget},
            **whole_span(tally, traffic.windows),
            "rsus_only": advice.rsus_alone and _describe_rival(advice.rsus_alone, judges),
            "instants": len(sample.weight_s),
        }
        roads = inputs.network.edges if inputs.network else None
        write_deployment(folder, model, candidates, advice, tally, figures, roads=roads, crs=inputs.crs)
        replayer, planned = judges.replayer(advice.purchase), 1 - advice.purchase.late_share
        add_replay(folder, replayer, traffic, tally, layout=advice.layout, label=PLANNED, planned=planned)
        advance(4)


def _traffic(recordings: list[Recording]) -> Traffic:
    by_window = {recording.window: recording for recording in recordings}
    return Traffic(list(by_window), lambda window: by_window[window].load())


def _describe_window(recording: Recording, counted: VehicleCounts) -> dict[str, Any]:
    window, kinds = recording.window, counted.fleet["kind"]
    return {
        "name": window.name,
        **asdict(window),
        "status": "empty" if counted.clients.empty else "recorded",
        "clients": counted.most_in_a_window,
        "taxis": int((kinds == "taxi").sum()),
        "buses": int((kinds == "bus").sum()),
    }


def _describe_rival(rival: Rival, judges: Judges) -> dict[str, Any]:
    purchase = rival.purchase
    return {
        "cost": purchase.cost,
        "rsus": len(judges.replayer(purchase).purchase),
        "planned_on_time_share": 1 - purchase.late_share,
        "on_time_share": judges.best_known(purchase),
        "reached": rival.reached,
    }
