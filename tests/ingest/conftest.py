from pathlib import Path

import pytest

from fogplan.ingest.network import read_network
from fogplan.ingest.traces import open_trace
from fogplan.notes import Notes
from fogplan.settings.inputs import TraceSettings
from fogplan.window import Window


@pytest.fixture(scope="session")
def samples():
    return Path(__file__).resolve().parents[2] / "traces"


@pytest.fixture(scope="session")
def grid(samples):
    """4 × 4 junctions, 250 m apart, from (356000, 5645000) in EPSG:32632."""
    return read_network(samples / "grid.net.xml.gz")


@pytest.fixture
def save(tmp_path):
    def write(content, name="input.csv"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return tmp_path / name

    return write


@pytest.fixture
def notes():
    return Notes()


@pytest.fixture
def opened(notes):
    def open_(path, network=None, region=None, **settings):
        settings = TraceSettings(trace=path, **settings)
        return open_trace(settings, network=network, crs=None, region=region, notes=notes)

    return open_


@pytest.fixture
def whole(opened, notes):
    """All samples of a trace, as one window."""

    def read(path, **settings):
        trace = opened(path, **settings)
        ((trajectories, window_notes),) = trace.windows([Window(*trace.span_s())], region=None)
        notes.absorb(window_notes)
        return trajectories.samples

    return read
