import sys

import numpy as np
import pytest

from fogplan.export.pictures.painter import Chart, Mark, open_painter
from fogplan.export.pictures.painting import paint

CHART = Chart("title", "subtitle", [Mark("points", np.eye(2), {"label": "dots"})], {}, "upper left")


def test_the_second_process_paints_the_same_and_its_failure_shows_here(tmp_path, monkeypatch):
    paint(CHART, tmp_path / "here.png")
    monkeypatch.delitem(sys.modules, "matplotlib")  # as at the start of a command
    with pytest.raises(FileNotFoundError), open_painter() as painter:
        monkeypatch.undo()
        painter.add(CHART, tmp_path / "there.png")
        painter.add(CHART, tmp_path / "missing" / "a.png")
    assert (tmp_path / "there.png").read_bytes() == (tmp_path / "here.png").read_bytes()
