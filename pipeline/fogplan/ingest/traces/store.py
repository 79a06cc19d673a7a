"""Two ways to fetch the fixes of a span of time in bounded memory."""

import tempfile
import weakref
from collections.abc import Iterable, Iterator, Sequence
from math import inf

import numpy as np
import pyarrow as pa

from fogplan.errors import InputError
from fogplan.ingest.archives import check_whole
from fogplan.ingest.traces.fixes import FIXES, TEXT, TraceFile

# A smaller file is read whole, so that every row of it is checked and their order does not matter.
STREAM_FROM_BYTES = 256 << 20
SEEK_FROM_BYTES = 32 << 20
SORT_ROWS = 1 << 20
PAGE_ROWS = 1 << 14
_SAMPLE_ROWS = 100_000

Span = tuple[float, float]


def _within(fixes: pa.Table, span: Span) -> pa.Table:
    """Of fixes in order of time, those from the span's start up to its end."""
    first, stop = np.searchsorted(fixes["time"].to_numpy(), span)
    return fixes.slice(first, stop - first)


def _in_order(times: np.ndarray) -> bool:
    return bool((times[1:] >= times[:-1]).all())


def _gathered(batches: Iterable[pa.Table]) -> Iterator[pa.Table]:
    held, rows = [], 0
    for batch in batches:
        held.append(batch)
        if (rows := rows + len(batch)) >= SORT_ROWS:
            yield pa.concat_tables(held)
            held, rows = [], 0
    if rows:
        yield pa.concat_tables(held)


def _compact(page: pa.Table) -> pa.RecordBatch:
    """With only the names that its own rows use."""
    columns = [column.combine_chunks() for column in page.columns]
    for at, column in enumerate(columns):
        if column.type == TEXT:
            used = column.indices.dictionary_encode()
            columns[at] = pa.DictionaryArray.from_arrays(
                used.indices, column.dictionary.take(used.dictionary)
            )
    return pa.record_batch(columns, schema=FIXES)


class Spool:
    """Any files in any order, read once into a nameless temporary file of pages that each cover a short time.

    `sample` holds fixes from all over the trace, and `run` some with none missing between them.
    """

    sees_all = True

    def __init__(self, files: Iterable[TraceFile]) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115
        weakref.finalize(self, self._file.close)
        self._pages: list[tuple[float, float, int, int]] = []  # first time, last time, offset, size
        self.sample = self.run = FIXES.empty_table()
        stride = 1
        for fixes in _gathered(batch for file in files for batch in file.batches()):
            fixes = fixes.unify_dictionaries().combine_chunks().sort_by("time")
            for start in range(0, len(fixes), PAGE_ROWS):
                self._write(_compact(fixes.slice(start, PAGE_ROWS)))
            self.sample = pa.concat_tables([self.sample, _thinned(fixes, stride)])
            while len(self.sample) > _SAMPLE_ROWS:
                self.sample, stride = _thinned(self.sample, 2), stride * 2
        self.run = self._middle_run()

    def _write(self, page: pa.RecordBatch) -> None:
        sink = pa.BufferOutputStream()
        with pa.ipc.new_stream(sink, FIXES) as writer:
            writer.write(page)
        data, times = sink.getvalue(), page["time"]
        self._pages.append((times[0].as_py(), times[-1].as_py(), self._file.tell(), data.size))
        self._file.write(data)

    def _middle_run(self) -> pa.Table:
        """About as many fixes as are sorted at once, from the middle of the trace."""
        if not self._pages:
            return self.run
        share = min(1, SORT_ROWS / (len(self._pages) * PAGE_ROWS))
        start, end = np.quantile(self.sample["time"].to_numpy(), [0.5 - share / 2, 0.5 + share / 2])
        return pa.concat_tables(self._read((start, np.nextafter(end, inf))))

    def _read(self, span: Span) -> Iterator[pa.Table]:
        for first, last, offset, size in self._pages:
            if last >= span[0] and first < span[1]:
                self._file.seek(offset)
                yield _within(pa.ipc.open_stream(self._file.read(size)).read_all(), span)

    def spans(self, spans: Sequence[Span]) -> Iterator[Iterator[pa.Table]]:
        return map(self._read, spans)

    def overview(self) -> Iterator[pa.Table]:
        """Fixes that include the first and the last."""
        return _gathered(self._read((-inf, inf)))


def _thinned(fixes: pa.Table, stride: int) -> pa.Table:
    return pa.table(_compact(fixes.take(np.arange(0, len(fixes), stride))))


class Stream:
    """One large file in order of time. Only the spans asked for are parsed, where it allows seeking."""

    def __init__(self, file: TraceFile, glimpses: Sequence[pa.Table]) -> None:
        check_whole(file.path)
        self._file, self.sees_all = file, not file.seekable
        self.sample, self.run = pa.concat_tables(glimpses), glimpses[0]

    def _ordered(self, span: Span) -> Iterator[pa.Table]:
        latest = -inf
        for fixes in filter(len, self._file.batches(*span)):
            times = np.append(latest, fixes["time"].to_numpy())
            if not _in_order(times):
                at = np.argmax(times[1:] < times[:-1])
                raise InputError(
                    f"{self._file.path}: time runs back from {times[at]:.10g} to {times[at + 1]:.10g}. "
                    f"Sort the file, or set {self._file.reading.section}.read_whole = true."
                )
            latest = times[-1]
            yield fixes

    def spans(self, spans: Sequence[Span]) -> Iterator[Iterator[pa.Table]]:
        """Each span's fixes must be taken before the next span is."""
        if self._file.seekable:
            for span in spans:
                yield (_within(fixes, span) for fixes in self._ordered(span))
            return
        batches = self._ordered((-inf, inf))
        held: list[pa.Table] = []
        for at, span in enumerate(spans):
            yield _advance(batches, held, span, min((start for start, _ in spans[at + 1 :]), default=inf))

    def overview(self) -> Iterator[pa.Table]:
        """Fixes that include the first and the last."""
        return iter([self.sample]) if self._file.seekable else self._ordered((-inf, inf))


def _advance(
    batches: Iterator[pa.Table], held: list[pa.Table], span: Span, keep_from: float
) -> Iterator[pa.Table]:
    """Read on to the end of `span`, and leave in `held` the batches that later spans need."""
    earlier = held.copy()
    held.clear()
    last = -inf
    while earlier or last < span[1]:
        if (fixes := earlier.pop(0) if earlier else next(batches, None)) is None:
            return
        if (last := fixes["time"][-1].as_py()) >= keep_from:
            held.append(fixes)
        yield _within(fixes, span)


def open_store(files: Sequence[TraceFile]) -> Spool | Stream:
    file = files[0]
    large = file.path.stat().st_size >= (SEEK_FROM_BYTES if file.seekable else STREAM_FROM_BYTES)
    if len(files) == 1 and large and file.simulated and not file.reading.settings.read_whole:
        glimpses = list(filter(len, file.glimpses()))
        times = [glimpse["time"].to_numpy() for glimpse in glimpses]  # which may overlap
        if times and all(map(_in_order, [*times, np.array([each[0] for each in times])])):
            return Stream(file, glimpses)
    return Spool(files)
