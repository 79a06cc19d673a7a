"""What a second run into the same folder reuses, replaces and leaves alone."""

import json

import pytest

import fogplan
from fogplan.commands.instances import write_instances
from scenarios import TOWN_ROUTES, results, snapshot


def entries(run):
    """Each stage's cache entries, told apart even from remade ones of the same name."""
    stages = (run / ".fogplan/cache").iterdir()
    return {
        stage.name: {(entry.name, (entry / "notes.json").stat().st_mtime_ns) for entry in stage.iterdir()}
        for stage in stages
    }


def test_only_the_stages_after_a_change_run_again(town, tmp_path):
    changes, before = {"windows.end": "00:06"}, {}
    for change, remade in [
        ({}, {"network", "traffic", "instance", "solution"}),
        ({}, set()),
        ({"optimizer.max_nodes": 2}, {"solution"}),
        ({"cloud.wan_ms": 50}, {"instance", "solution"}),
        ({"traffic.fluid.enabled": False}, {"traffic", "instance", "solution"}),
    ]:
        changes |= change
        fogplan.plan(town, tmp_path / "run", overrides=changes)
        after = entries(tmp_path / "run")
        assert {stage for stage in after if after[stage] != before.get(stage)} == remade
        assert all(len(kept) == 1 for kept in after.values())
        before = after


def test_a_changed_input_never_meets_a_stale_result(town, tmp_path):
    (town.parent / "town.rou.xml").write_text('<routes><include href="inner.rou.xml"/></routes>')
    for period, out in (("5", "run"), ("9", "run"), ("9", "fresh")):
        (town.parent / "inner.rou.xml").write_text(TOWN_ROUTES.replace('period="5"', f'period="{period}"'))
        write_instances(town, tmp_path / out)
    assert results(tmp_path / "run") == results(tmp_path / "fresh")


def test_a_reused_stage_repeats_its_counts_and_an_edited_result_is_restored(town, tmp_path):
    first, expected = write_instances(town, tmp_path / "run"), results(tmp_path / "run")
    with (tmp_path / "run/windows/0005-0006/instance/sites.parquet").open("r+b") as file:
        file.write(b"edited")
    assert write_instances(town, tmp_path / "run")["counts"] == first["counts"] != {}
    assert results(tmp_path / "run") == expected


def test_the_cache_holds_no_second_copy_and_outlives_a_move_or_a_lost_file(town, tmp_path):
    write_instances(town, tmp_path / "first")
    run, expected = (tmp_path / "first").rename(tmp_path / "run"), results(tmp_path / "run")
    assert list((run / ".fogplan").rglob("*.parquet")) == []
    before = entries(run)
    (run / "windows/0006-0007/instance/demands.parquet").unlink()
    write_instances(town, run)
    assert entries(run)["traffic"] == before["traffic"]
    assert len(entries(run)["instance"] - before["instance"]) == 1
    assert results(run) == expected
    (run / "trajectories.parquet").write_bytes(b"edited")
    write_instances(town, run)
    assert results(run) == expected


def test_old_windows_go_and_other_peoples_files_stay(town, tmp_path):
    run = tmp_path / "run"
    write_instances(town, run)
    theirs = {"notes.txt": b"mine", "windows/0007-0008/instance/sketch.txt": b"also mine"}
    for name, content in theirs.items():
        (run / name).write_bytes(content)
    write_instances(town, run, overrides={"windows.end": "00:06"})
    ours = json.loads((run / "run.json").read_text())["files"]
    assert {name: content for name, content in snapshot(run).items() if name not in ours} == theirs
    assert not (run / "windows/0006-0007").exists()


@pytest.mark.parametrize("name", ["report.html", "run.json"])
def test_someone_elses_file_of_the_same_name_is_not_replaced(town, tmp_path, name):
    (tmp_path / name).write_text("{}")
    with pytest.raises(fogplan.InputError, match=f"{name} is in the way"):
        fogplan.plan(town, tmp_path)
    assert (tmp_path / name).read_text() == "{}"


def test_a_run_of_a_newer_format_is_neither_read_nor_replaced(town, tmp_path):
    (tmp_path / "run.json").write_text('{"format_version": 99, "files": []}')
    for attempt in (lambda: fogplan.plan(town, tmp_path), lambda: fogplan.open_run(tmp_path)):
        with pytest.raises(fogplan.InputError, match="format version 99"):
            attempt()


def test_a_run_does_not_replace_its_own_input(town, tmp_path):
    write_instances(town, tmp_path / "run")
    with pytest.raises(fogplan.InputError, match="is an input"):
        write_instances(
            town, tmp_path / "run", overrides={"traffic": {"trace": "../run/trajectories.parquet"}}
        )
