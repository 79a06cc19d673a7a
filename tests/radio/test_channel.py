"""The settings of a shared channel, and what a run says where its model is too hopeful."""

import pytest

import fogplan
from fogplan.errors import InputError
from fogplan.export.caveats import caveats_of
from fogplan.notes import Notes
from fogplan.radio.channel import warn_of_unchecked_channel
from fogplan.results.stored_run import StoredRun
from fogplan.settings.loading import load_scenario

BRIEF = {"windows.end": "00:05:20", "radio.buildings": "none", "optimizer.max_evaluations": 100}


def settings(town, overrides):
    return load_scenario(town, {"preset": "its-g5"} | overrides)


@pytest.mark.parametrize(
    ("key", "value"),
    [("channels", 0), ("channels", 1.5), ("max_busy", 0), ("max_busy", 30), ("access", "tdma")],
)
def test_a_wrong_setting_is_named(town, key, value):
    with pytest.raises(InputError, match=rf"link_types.*{key}"):
        settings(town, {f"link_types.its-g5.{key}": value})


@pytest.mark.parametrize(("key", "value"), [("channels", 3), ("max_busy", 0.2)])
def test_channels_need_csma(town, key, value):
    with pytest.raises(InputError, match='add access = "csma"'):
        settings(town, {"preset": "v2x", f"link_types.80211p.{key}": value})


@pytest.mark.parametrize(
    ("overrides", "warned_of"),
    [
        ({}, []),
        ({"link_types.its-g5.max_busy": 0.31}, ["link_types.its-g5.max_busy"]),
        ({"services.manoeuvres.deadline_ms": 10}, ["services.manoeuvres.deadline_ms"]),
        ({"link_types.its-g5.max_busy": 0.5, "link_types.its-g5.access": "dedicated"}, []),
    ],
)
def test_settings_beyond_what_was_checked_are_warned_of(town, overrides, warned_of):
    warn_of_unchecked_channel(settings(town, overrides), notes := Notes())
    assert [warning.split()[0] for warning in notes.warnings] == warned_of


@pytest.mark.parametrize("command", [fogplan.plan, fogplan.deploy])
@pytest.mark.parametrize(("per_s", "is_crowded"), [(1, False), (100, True)])
def test_the_older_model_warns_of_a_crowded_radio(town, tmp_path, command, per_s, is_crowded):
    link = {"name": "slow", "mbps": 15, "range_m": 500, "idle_w": 1, "cost": 1}
    overrides = {"preset": "v2x", "services.hazards.per_s": per_s, "link_types": [link]}
    command(town, tmp_path / "run", overrides=BRIEF | overrides, workers=1)
    warnings = StoredRun(tmp_path / "run").head["warnings"]
    assert any("booked above 0.3" in each and '"its-g5"' in each for each in warnings) == is_crowded


def test_a_plan_on_a_shared_channel_says_that_it_leaves_out_the_neighbours(cologne8_run, demo_run):
    for folder, is_shared in ((cologne8_run, True), (demo_run, False)):
        assert any("neighbours" in each.text for each in caveats_of(StoredRun(folder))) == is_shared
