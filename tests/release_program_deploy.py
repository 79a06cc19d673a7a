"""A buyer's program, written against release ebcbee5. It must run unchanged on every later one."""

import json
import subprocess
import sys
from pathlib import Path

import pandas as pd

import fogplan


def command(*arguments):
    return subprocess.check_output([sys.executable, "-m", "fogplan", *map(str, arguments)], text=True)


def has(table, columns):
    assert set(columns.split()) <= set(table), set(columns.split()) - set(table)


scenario, out = map(Path, sys.argv[1:])
street = {
    "preset": "v2x",
    "windows.end": "00:06",
    "rsus.site_cost": 5000,
    "radio.buildings": "blocks",
    "radio.propagation": "veins",
    "radio.rsu_height_m": 6,
    "fleet.client_weight": 2,
    "workload.queues": True,
    "services.hazards.per_s": 2,
    "link_types.80211p.range_m": 400,
    "deploy.instants": 20,
    "deploy.taxi_batches": 2,
}
run = fogplan.deploy(
    scenario, out=out, overrides=street | {"deploy.on_time": 0.7}, workers=1, scheduler=None, progress=False
)
assert isinstance(run, fogplan.Run) and fogplan.open_run(out).windows == run.windows == ("0005-0006",)

figures = run.deployment
assert figures["reached"] and figures["target"] == {"on_time": 0.7, "budget": None}
assert figures["on_time_share"] >= 0.7 and 0 < figures["least_cost"] <= figures["cost"]
assert figures["cost"] == json.loads((run.folder / "deployment.json").read_text())["cost"]
has(figures, "layout planned_on_time_share requests delay_ms energy_j fog_share instants")
has(figures, "yearly_kwh yearly_node_kwh")
has(figures["worst_hour"], "start_s end_s requests on_time_share")
has(figures["services"][0], "name requests on_time_share cloud_only_on_time_share delay_ms")
has(figures["cloud_only"], "on_time_share delay_ms yearly_kwh")
has(figures["rsus_only"], "cost rsus planned_on_time_share on_time_share reached")
has(figures["lost"], "out_of_reach not_equipped overloaded")

listed = "name kind count node_type link_type cost streets lon lat x y installed"
assert list(pd.read_csv(out / "purchase.csv"))[:12] == listed.split()
has(run.purchase(), f"{listed} layout site height_m requests_share utilisation airtime")
assert run.purchase()["cost"].sum() == figures["cost"] and run.purchase(pick=0).empty

curve = run.front()
assert list(curve)[:9] == [
    "layout",
    "cost",
    "planned_on_time_share",
    "least_cost",
    "rsus",
    "lines",
    "buses",
    "taxis",
    "recommended",
]
assert (
    curve["cost"].is_monotonic_increasing
    and curve["layout"][curve["recommended"]].item() == figures["layout"]
)
assert (
    run.layout(max_cost=figures["cost"]).number == figures["layout"]
    and run.layout(pick="min-cost").number == 0
)
assert run.layout(max_nodes=1).figures["cost"] > 0
assert run.layout(max_deadline_miss_share=0.5).figures["planned_on_time_share"] >= 0.5

layout = run.layout("0005-0006")
assert isinstance(layout, fogplan.Layout) and layout.fog_nodes["cost"].sum() == figures["cost"]
has(layout.fog_nodes, "site name kind streets installed count node_type link_type mips range_m height_m cost")
has(layout.fog_nodes, "edge load_mips utilisation airtime")
has(layout.candidates, "site name kind installed equipped")
has(layout.roads, "edge street requests on_time_share")
for layer in ("coverage", "vfn_tracks", "buildings", "region", "assignments"):
    has(getattr(layout, layer), "geometry")

for wrong in ({"deploy.on_time": 90}, {"deploy.on_time": 0.9, "deploy.budget": 1}):
    try:
        fogplan.deploy(scenario, out, overrides=wrong)
    except fogplan.InputError:
        continue
    sys.exit(f"{wrong} is no goal")

has(command("deploy", "--help").split(), "--out --set --workers --scheduler")
command("replay", out, "--traffic", scenario.with_suffix(".sumocfg"), "--pick", 1, "--seed", 2)
replays = pd.read_csv(out / "replay.csv")
assert len(replays) == 2 and replays["traffic"][0] == "planned"
has(replays, "window layout planned_on_time_share on_time_share requests delay_ms energy_j fog_share")
has(replays, "worst_hour worst_hour_on_time_share vfns absent_vfns service seed on_time_share_hazards")
has(pd.read_csv(out / "hours.csv"), "layout traffic start_s end_s requests on_time_share delay_ms")
for name in ("purchases", "road_figures", "candidates", "vehicles", "trajectories"):
    assert len(pd.read_parquet(out / f"{name}.parquet"))
assert (out / "report.html").is_file() and (out / "plan.gpkg").is_file()
