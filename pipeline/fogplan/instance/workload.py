"""What each client asks to have computed."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from fogplan.draws import uniform_draws
from fogplan.settings.model import Service, WorkloadSettings


def _between(bounds: tuple[float, float], draws: np.ndarray) -> np.ndarray:
    return bounds[0] + (bounds[1] - bounds[0]) * draws


def _whole_between(bounds: tuple[int, int], draws: np.ndarray) -> np.ndarray:
    return np.floor(_between((bounds[0], bounds[1] + 1), draws))


def _of_devices(clients: Sequence[str], settings: WorkloadSettings, seed: int) -> pd.DataFrame:
    most_devices = settings.devices[1]
    draws = uniform_draws(clients, seed=seed, purpose="workload", count=4 + most_devices)
    on_board = np.arange(most_devices) < _whole_between(settings.devices, draws[:, :1])
    return pd.DataFrame(
        {
            "service": "",
            "load_mips": (_between(settings.device_load_mips, draws[:, 4:]) * on_board).sum(axis=1),
            "task_bytes": _whole_between(settings.task_bytes, draws[:, 1]),
            "task_mi": _between(settings.task_mi, draws[:, 2]),
            "deadline_ms": _between(settings.deadline_ms, draws[:, 3]),
            "reply_bytes": 0.0,
        }
    )


def _of_service(clients: Sequence[str], service: Service, seed: int) -> pd.DataFrame:
    draw = np.zeros(len(clients))
    if service.share < 1:
        draw = uniform_draws(clients, seed=seed, purpose=f"service/{service.name}", count=1)[:, 0]
    figures = {
        key: float(getattr(service, key)) for key in ("task_bytes", "task_mi", "deadline_ms", "reply_bytes")
    }
    return pd.DataFrame(
        {"service": service.name, "load_mips": service.per_s * service.task_mi, **figures},
        index=np.flatnonzero(draw < service.share),
    )


def draw_workload(
    clients: Sequence[str], settings: WorkloadSettings, seed: int, services: Sequence[Service] = ()
) -> pd.DataFrame:
    """A row for each client and service that it uses, in that order, indexed by the client's position.

    The columns are `service`, `load_mips`, `task_bytes`, `task_mi`, `deadline_ms` and `reply_bytes`.
    """
    if not services:
        return _of_devices(clients, settings, seed)
    return pd.concat([_of_service(clients, each, seed) for each in services]).sort_index(kind="stable")
