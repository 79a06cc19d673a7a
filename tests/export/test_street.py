"""What a run on the preset shows beyond one on the disc."""

import geopandas as gpd
import numpy as np
import pytest
import shapely

from export.odd_runs import COLOGNE
from export.street_runs import HIDDEN, HOUSE, IN_SIGHT
from fogplan.export.plan_text import describe_run
from small_traces import parked, plan_trace


def summary_of(run):
    return " ".join(describe_run(run.folder).split())


def test_coverage_ends_behind_a_building_which_the_geopackage_has(street_run):
    layout = street_run.layout(pick="min-delay")
    assert set(layout.fog_nodes["kind"]) == {"rsu", "bus"}
    (area,) = layout.coverage.geometry
    assert shapely.contains_xy(area, np.add(COLOGNE, [IN_SIGHT, HIDDEN])).tolist() == [True, False]
    buildings = gpd.read_file(street_run.folder / "plan.gpkg", layer="buildings")
    assert buildings.geometry[0].equals(HOUSE) and buildings[["height_m", "guessed"]].values.tolist() == [
        [10, False]
    ]


def test_airtime_is_the_bits_sent_over_the_rate(street_run):
    (rsu,) = street_run.layout(pick="min-delay").fog_nodes.query("kind == 'rsu'").itertuples()
    best_mbps = {"80211p": 15.5, "nr-v2x": 64}[rsu.link_type]
    assert rsu.airtime == pytest.approx(6 * 8 * (10 * 1600 + 0.3333 * 20_000) / 1e6 / best_mbps)


def test_the_summary_gives_each_service_and_says_nothing_of_the_disc(street_run, odd_run):
    said, figures = summary_of(street_run), street_run.layout().figures
    assert f"Of all requests, {figures.on_time_share:.1%} are on time" in said
    assert f"hazards: {figures.on_time_share_hazards:.1%} within 20 ms, against 0.0% with the cloud" in said
    assert "disc" not in said
    assert len([line for line in describe_run(odd_run.folder).splitlines() if "It is a disc" in line]) == 1


@pytest.mark.parametrize(
    ("settings", "caution"),
    [
        ({"workload__deadline_ms": 900}, "For the deadlines the cloud alone is as good"),
        ({"workload__deadline_ms": 900, "cloud__wan_ms": 5}, "The cloud alone is about as good"),
        (
            {"cloud__j_per_mi": 0.001},
            "times the energy of the cloud alone. Nodes draw power even when idle, and here only 4",
        ),
    ],
)
def test_a_doubtful_recommendation_comes_with_a_caution(tmp_path, settings, caution):
    cars = [parked(f"car{n}", 1500 * (n > 2), n) for n in range(4)]
    run = plan_trace(tmp_path, cars, [("a", 0, 9, ""), ("b", 1500, 9, "")], **settings)
    assert caution in summary_of(run)
    assert caution in (run.folder / "report.html").read_text(encoding="utf-8")
