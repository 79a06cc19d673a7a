"""Traces of any format, cut into the same trajectories that a simulation gives."""

from fogplan.ingest.traces.read import open_trace, trace_files
from fogplan.ingest.traces.trace import Survey, Trace

__all__ = ["Survey", "Trace", "open_trace", "trace_files"]
