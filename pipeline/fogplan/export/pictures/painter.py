"""What a picture shows, as plain data, and the process that paints it beside the rest of the work."""

import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from fogplan.execution.workers import when_done

Style = dict[str, Any]


class Mark(NamedTuple):
    """A row of NaN in `xy` ends a line, or a ring of an area. Later marks lie on top."""

    shape: Literal["lines", "points", "areas"]
    xy: np.ndarray
    style: Style


class Chart(NamedTuple):
    """The marks that have a `label` make the legend."""

    title: str
    subtitle: str
    marks: list[Mark]
    axes: Style
    legend_at: Literal["upper left", "upper right"]
    tick_formats: tuple[str, str] | None = None


class Map(NamedTuple):
    title: str
    subtitle: str
    marks: list[Mark]
    view: tuple[float, ...]  # west, south, east and north, in metres
    legends: dict[str, list[Style]]  # by title; each key is styled as a line, and has a `label`
    numbers: dict[str, tuple[float, float]]  # the units' numbers in the list, and where they stand
    credit: str


def _start_process() -> subprocess.Popen[bytes] | None:
    """Loading matplotlib is half of the work, so there is no need for a process where that is done."""
    if "matplotlib" in sys.modules or os.cpu_count() == 1:
        return None
    with suppress(OSError):
        return subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.painting"],
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path), "OPENBLAS_NUM_THREADS": "1"},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
        )
    return None


class Painter:
    """Made by `open_painter`. What its process fails to paint is painted here, where the error then shows."""

    def __init__(self) -> None:
        self._process, self._is_closed = _start_process(), False
        self._sender, self._sent = ThreadPoolExecutor(1), list[Future]()

    def _paint(self, picture: Chart | Map, path: Path) -> None:
        if (process := self._process) and process.stdin and process.stdout:
            with suppress(OSError):
                pickle.dump((picture, path), process.stdin)
                process.stdin.flush()
                if process.stdout.read(1):
                    return
        if not self._is_closed:
            from fogplan.export.pictures.painting import paint

            paint(picture, path)

    def add(self, picture: Chart | Map, path: Path) -> None:
        self._sent.append(self._sender.submit(self._paint, picture, path))

    def wait(self) -> None:
        for each in self._sent:
            when_done(each).result()

    def close(self) -> None:
        self._is_closed = True
        if self._process:
            self._process.kill()
        self._sender.shutdown(cancel_futures=True)
        if self._process:
            with suppress(OSError):
                self._process.communicate()


@contextmanager
def open_painter() -> Iterator[Painter]:
    """The pictures are whole when the block ends without an error."""
    painter = Painter()
    try:
        yield painter
        painter.wait()
    finally:
        painter.close()
