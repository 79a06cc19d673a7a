"""`cloud.round_trips`: files as people save them, and the share on time against counting."""

import numpy as np
import pytest

from fogplan.errors import InputError
from fogplan.instance.formulas import Tasks, cloud_on_time_share
from fogplan.settings.loading import load_scenario
from fogplan.settings.model import ModelParameters

DEADLINES_MS = np.arange(1, 400, 0.25)


def scenario_with(folder, given=None, **overrides):
    """`given` is a file's text, or a table."""
    (folder / "a.tr").touch()
    (folder / "s.toml").write_text('preset = "its-g5"\n[traffic]\ntrace = "a.tr"')
    if isinstance(given, str):
        (folder / "trips.csv").write_text(given, encoding="utf-8", newline="")
        given = "trips.csv"
    return load_scenario(
        folder / "s.toml", overrides | ({} if given is None else {"cloud.round_trips": given})
    )


def on_time(scenario, deadlines_ms, size_bytes=400):
    each = np.ones(len(deadlines_ms))
    tasks = Tasks(each, each, 8e-6 * size_bytes * each, np.divide(deadlines_ms, 1000), 0 * each)
    return cloud_on_time_share(tasks, ModelParameters.of(scenario.workload, scenario.cloud))


def assert_counts(scenario, times_ms, within=1e-9):
    counted = np.searchsorted(np.sort(times_ms), DEADLINES_MS - scenario.cloud.wan_ms, "right") / len(
        times_ms
    )
    assert on_time(scenario, DEADLINES_MS) == pytest.approx(counted, abs=within)


@pytest.mark.parametrize(
    "text",
    [
        "16.5\n\n12\n250\n12\n",
        "\ufeffdelay\r\n16.5\r\nNaN\r\n12\r\n250\r\n12\r\n\r\n",
        "# a drive\nRTT (s)\n0.0165\ntimeout\n0.012\n0.25\n1.2e-2",
        "latency_us\n16500\n#N/A\n12000\n250000\n12000",
        "Laufzeit\n16,5\n-\n12\n250\n12",
        "16.5 ms\n*\n12 ms\n250 ms\n12 ms",
        "16.5,\n,\n12,\n250,\n12,",
        "round trip\r\r\n16.5\r\r\nlost\r\r\n12\r\r\n250\r\r\n12\r\r\n",
        "round,time_s,rtt_ms,jitter_ms\n1,0,16.5,1\n2,1,,\n\n3,2,12,1\n4,3,250,1\n,,,\n5,4,12,2",
        'sep=;\n"Nr";"Ping [ms]"\n1;16,5\n2\n3;12\n4;250\n5;12',
        "pub_time(ms) delay(ms) cell\n1 16.5 5C\n2 nan 5C\n3 12 5C\n4 250 5C\n5 12 5C",
        "delay_ms,occurrences\n12,2\n14,0\n16.5,1\n250,1\n,1",
    ],
)
def test_measurements_are_read_however_they_are_saved(text, tmp_path):
    assert_counts(scenario_with(tmp_path, text), [16.5, np.inf, 12, 250, 12])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "has no round trips"),
        ("delay_ms\n", "has no round trips"),
        ("0.016\n0.02\n0.018", r"median would be 0\.018 ms; head the column delay_s"),
        ("16000\n20000", "delay_us"),
        ("delay_s\n16\n20", "median would be 20000 ms"),
        ("delay\nlost\nlost", "all are lost"),
        ("1,16\n2,20", "which column"),
        ("time_s,value\n1,16\n2,20", "which column"),
        ("delay_up,delay_down\n8,8", "which column"),
        ("delay\n16\n-1\n20", "line 3: '-1'"),
        ("delay\n16\n0\n20", "line 3: no round trip takes 0 ms"),
        ("delay\n16\n#DIV/0!\n20", "line 3: '#DIV/0!'"),
        ("about 16\n20", "line 1: 'about 16'"),
        ("delay\n16\n1,250\n20", "line 3: '1,250' can be read in two ways"),
        ("delay\n16,5\n1.250", "line 2: '16,5' can be read in two ways"),
        ("seq,delay\n1,16\n2,16,5", "line 3: more cells"),
        ("delay_ms,count\n12,900\n16,90\n250,10", "share or occurrences"),
        ("delay_ms,occurrences\n12,0.9\n16,0.1", "line 2: occurrences"),
        ("delay_ms,occurrences\n12,0", "no answered request"),
        ("percentile,delay_ms\n50,16\n90,20", "write 90% as 0.9"),
        ("band,share,delay_ms\na,0.5,16\na,0.9,20\nb,0.5,18", "must rise"),
    ],
)
def test_a_doubtful_file_is_refused_by_name(text, message, tmp_path):
    with pytest.raises(InputError, match=rf"trips\.csv.*{message}"):
        scenario_with(tmp_path, text)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ([[0.5, 20], [0.9, 16]], r"must rise, but \[0\.5, 20\] is followed by \[0\.9, 16\]"),
        ([[0.9, 16], [0.5, 20]], "must rise"),
        ([[0.5, 16], [0.5, 20]], "must rise"),
        ([[16, 0.5], [20, 0.9]], "a share from 0 to 1"),
        ([[0.5, 0.016], [0.999, 1.2]], "not seconds"),
        ([16, 20], r"rows of \[share, ms\]"),
        ([], "a share from 0 to 1"),
        (20, r"rows of \[share, ms\]"),
    ],
)
def test_a_wrong_table_is_an_error(table, message, tmp_path):
    with pytest.raises(InputError, match=rf"cloud\.round_trips.*{message}"):
        scenario_with(tmp_path, table)


@pytest.mark.parametrize(
    "table", [[[0.1, 10], [0.5, 20], [0.9, 60]], "delay_s;share\n0,01;0,1\n0,02;0,5\n0,06;0,9"]
)
def test_a_table_has_straight_lines_and_loses_the_rest(table, tmp_path):
    scenario = scenario_with(tmp_path, table)
    assert on_time(scenario, [29, 30, 35, 60, 900]) == pytest.approx([0, 0.1, 0.3, 0.7, 0.9])
    assert on_time(scenario, [43], size_bytes=20_000) == pytest.approx([0.3])  # 8 ms on the uplink


def test_very_many_distinct_times_are_merged_within_a_tenth_of_a_point(tmp_path):
    times_ms = (10 + np.random.default_rng(0).lognormal(2, 1, 20_000)).round(4)
    scenario = scenario_with(tmp_path, "\n".join(map(str, times_ms)))
    assert len(scenario.cloud.round_trips.ms) <= 2002
    assert_counts(scenario, times_ms, within=0.001)


def test_none_gives_a_fixed_delay(tmp_path):
    assert on_time(scenario_with(tmp_path, **{"cloud.round_trips": "none"}), [20, 21]).tolist() == [0, 1]


@pytest.mark.parametrize("wan_ms", [0, 7.5, 20])
def test_the_preset_and_the_raw_file_give_the_measured_shares(shared_data, wan_ms, tmp_path):
    raw = shared_data / "mobile/urban_n78.csv"
    for given in (None, raw):
        assert_counts(scenario_with(tmp_path, given, **{"cloud.wan_ms": wan_ms}), np.loadtxt(raw, skiprows=1))
