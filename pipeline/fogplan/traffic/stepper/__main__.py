"""Takes a `Job` on standard input and answers in lines of JSON. Standard error is SUMO's log."""

import json
import os
import pickle
import signal
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fogplan.traffic.stepper.backends import Libsumo, Socket, why_libsumo_fails
from fogplan.traffic.stepper.job import Job
from fogplan.traffic.stepper.stepping import Stepper

_PROGRESS_EVERY_S = 10


def _end_with_parent() -> None:
    """The parent holds our standard input open for as long as it lives."""
    os.read(0, 1)
    if hasattr(os, "killpg"):
        os.killpg(0, signal.SIGKILL)  # our own group, which includes a SUMO behind a socket
    os._exit(1)


def _simulate(job: Job, tell: Callable[..., None]) -> None:
    obstacle = why_libsumo_fails() if job.backend == "libsumo" else None
    if obstacle:
        tell(fallback=obstacle)
    sumo = Libsumo(job.command) if job.backend == "libsumo" and not obstacle else Socket(job.command)
    stepper = Stepper(sumo, job)
    for number, (start_s, end_s) in enumerate(job.spans_s):
        while stepper.time_s < end_s:
            stepper.step(record=stepper.time_s >= start_s)
            if stepper.time_s % _PROGRESS_EVERY_S < 1:
                tell(time_s=stepper.time_s)
        path = Path(f"window-{number}.npz")
        tell(saved=path.name, counts=stepper.save(path), log_bytes=os.fstat(2).st_size)
    sumo.api.close()


def main() -> None:
    answers = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # libsumo prints to standard output

    def tell(**message: Any) -> None:
        print(json.dumps(message), file=answers, flush=True)

    job = pickle.load(sys.stdin.buffer)
    threading.Thread(target=_end_with_parent, daemon=True).start()
    try:
        _simulate(job, tell)
    except OSError as error:
        tell(errno=error.errno, failure=error.strerror or str(error))
    except Exception as error:
        tell(failure=str(error) or type(error).__name__)


if __name__ == "__main__":
    main()
