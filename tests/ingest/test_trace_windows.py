import bz2
import gzip
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import shapely

from fogplan.errors import InputError
from fogplan.ingest.traces import clean, read_text, store
from fogplan.window import Window

WINDOWS = [Window(0, 100), Window(100, 250), Window(200, 300), Window(700, 800), Window(2000, 2100)]


def gps(fixes):
    return "id,time,x,y\n" + "".join(f"{name},{time},{x},0\n" for name, time, x in fixes)


def cut(trace, windows, region=None, **options):
    return [trajectories.samples for trajectories, _ in trace.windows(windows, region=region, **options)]


def assert_same(found, expected):
    for samples, wanted in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(samples, wanted)


@pytest.fixture
def small_blocks(monkeypatch):
    """The sizes at which the machinery for large files starts, scaled down."""
    monkeypatch.setattr(read_text, "BLOCK_BYTES", 20_000)
    monkeypatch.setattr(read_text, "_PROBE_BYTES", 400)
    monkeypatch.setattr(store, "SORT_ROWS", 1000)
    monkeypatch.setattr(store, "PAGE_ROWS", 200)
    monkeypatch.setattr(store, "SEEK_FROM_BYTES", 0)
    monkeypatch.setattr(store, "STREAM_FROM_BYTES", 0)


@pytest.fixture
def koln_lines():
    """Ten vehicles at once for 1,000 s, each for 200 s."""
    return [
        f"{t} v{(t + 20 * lane) // 200}_{lane} {t % 200 * 9.5} {lane * 100.5} 9.5\n"
        for t in range(1000)
        for lane in range(10)
    ]


def test_interpolation_agrees_with_a_plain_version(opened, save, small_blocks):
    random = np.random.default_rng(1)
    times = {name: np.cumsum(random.choice([0.5, 3, 7.25, 20, 45], 90)) for name in "abcdefghijklmno"}
    places = {name: np.cumsum(random.uniform(-20, 20, 90)).round(2) for name in times}
    fixes = [(name, *fix) for name in times for fix in zip(times[name], places[name], strict=True)]
    shuffled = [fixes[at] for at in random.permutation(len(fixes))]
    trace = opened(save(gps(shuffled)), frame="local", max_gap_s=30, step_s=2)

    for window, samples in zip(WINDOWS, cut(trace, WINDOWS), strict=True):
        expected = []
        for time in range(window.start_s, window.end_s, 2):
            for name, own in times.items():
                if any(at <= time <= to <= at + 30 for at, to in pairwise(own)):
                    expected.append((time, name, pytest.approx(np.interp(time, own, places[name]))))
        assert list(samples[["time_s", "vehicle", "x"]].itertuples(index=False, name=None)) == expected
        assert_same(cut(trace, [window]), [samples])


def test_what_cannot_be_true_is_dropped_and_counted(whole, save, notes):
    good = [("a", time, 10 * time) for time in range(0, 101, 10) if time not in (30, 60, 70)]
    bad = [("a", 10, 100), ("a", 20, 205), ("a", 25, 9e6), ("a", 26, ""), ("b", 33, 0)]
    jumps = [("a", 30, 9000), ("a", 60, 7000), ("a", 70, 7010)]
    samples = whole(save(gps(good + bad + jumps)), frame="local", step_s=5)
    assert samples["x"].tolist() == pytest.approx(range(0, 1001, 50))
    assert samples["speed"].tolist() == pytest.approx([10] * 21)
    assert notes.counts == {
        "duplicate rows dropped": 1,
        "second positions at one instant dropped": 1,
        "far outliers dropped": 1,
        "rows without a position dropped": 1,
        "fixes dropped as impossible jumps": 3,
        "lone fixes dropped, with no other within max_gap_s": 1,
    }


def test_a_lasting_jump_is_not_bridged(whole, save, notes):
    fixes = [("a", time, time + 9000 * (time >= 50)) for time in range(0, 100, 10)]
    assert set(range(0, 91, 5)) - set(whole(save(gps(fixes)), frame="local")["time_s"]) == {45}
    assert notes.counts == {"impossible jumps not interpolated across": 1}


def test_a_simulation_keeps_its_own_step_and_its_teleports(opened, save):
    rows = [f"{time} a {x} 0 2\n" for time, x in [(0, 0), (0.5, 1), (1, 2), (1.5, 3), (3, 5000), (3.5, 5001)]]
    trace = opened(save("".join(rows)), frame="local")
    assert (trace.step_s, trace.span_s()) == (0.5, (0, 4))
    assert cut(trace, WINDOWS[:1])[0]["x"].tolist() == [0, 1, 2, 3, 5000, 5001]
    assert cut(trace, WINDOWS[:1], step_s=0.75)[0]["x"].tolist() == [0, 1.5, 3, 5000]


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
def test_streaming_and_seeking_agree_with_reading_whole(opened, save, koln_lines, small_blocks, pack):
    path, region = save(pack("".join(koln_lines).encode())), shapely.box(0, 0, 1000, 450)
    streamed, spooled = (opened(path, frame="local", read_whole=whole) for whole in (False, True))
    assert isinstance(streamed._store, store.Stream)
    assert streamed.span_s() == spooled.span_s() == (0, 1000)
    expected = cut(spooled, WINDOWS, region)
    assert [len(samples) for samples in expected] == [500, 280, 500, 30, 0]
    assert_same(cut(streamed, WINDOWS, region), expected)
    assert_same(cut(streamed, WINDOWS[::-1], region), expected[::-1])
    assert_same(cut(streamed, WINDOWS, step_s=2), cut(spooled, WINDOWS, step_s=2))


def test_seeking_reads_only_the_window_and_still_knows_its_lines(opened, save, koln_lines, small_blocks):
    koln_lines[7777] = "777 v3_7 oops 703.5 9.5\n"
    trace = opened(save("".join(koln_lines)), frame="local")
    assert len(cut(trace, [Window(900, 950)])[0]) == 500
    with pytest.raises(InputError, match="line 7778: 'oops'"):
        cut(trace, [Window(700, 800)])


def test_seeking_passes_over_steps_with_no_vehicle(opened, save, small_blocks):
    rows = [f"{t};a;{t}.5;0;1\n" if 600 <= t < 1600 and t % 2 == 0 else f"{t};;;;\n" for t in range(1900)]
    trace = opened(save("timestep_time;vehicle_id;x;y;vehicle_speed\n" + "".join(rows)), frame="local")
    assert (trace.step_s, trace.span_s()) == (2, (600, 1600))
    assert [len(samples) for samples in cut(trace, [Window(500, 700), Window(1590, 1800)])] == [50, 5]


def test_a_large_file_out_of_order_is_never_cut_short(opened, save, koln_lines, small_blocks):
    joined = "".join(koln_lines[::2] + koln_lines[1::2]).encode()
    assert len(cut(opened(save(joined), frame="local"), WINDOWS[:1])[0]) == 1000
    with pytest.raises(InputError, match=r"runs back from 999 to 0.*read_whole"):
        opened(save(gzip.compress(joined)), frame="local").span_s()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress])
def test_a_large_truncated_archive_is_refused_whatever_the_window(
    opened, save, koln_lines, small_blocks, pack
):
    with pytest.raises(InputError, match="truncated"):
        opened(save(pack("".join(koln_lines).encode())[:-3]), frame="local")


def test_too_many_samples_are_refused(opened, save, koln_lines, monkeypatch):
    monkeypatch.setattr(clean, "MAX_WINDOW_SAMPLES", 90)
    for content in ("".join(koln_lines), gps([("a", 0, 0), ("a", 99, 500)])):
        with pytest.raises(InputError, match="over 90 samples"):
            cut(opened(save(content), frame="local", step_s=1), WINDOWS)


def test_matched_edges_are_sumos_own(whole, samples, grid, notes):
    ours = whole(samples / "grid_gps.csv", network=grid)
    theirs = pd.read_parquet(samples / "grid.fcd.parquet")
    both = ours.merge(theirs, left_on=["time_s", "vehicle"], right_on=["timestep_time", "vehicle_id"])
    both = both[~both["vehicle_lane"].str.startswith(":")]
    assert len(both) > 2000 and (both["edge"].astype(str) + "_0" == both["vehicle_lane"]).all()
    assert not notes.warnings and not notes.counts
