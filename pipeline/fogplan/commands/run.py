"""A plan or a deployment, as Python users see it."""

import copy
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from fogplan.errors import InputError
from fogplan.results.deployment_layers import DeploymentLayout
from fogplan.results.layers import Layout
from fogplan.results.stored_deployment import TABLES, StoredDeployment, is_deployment
from fogplan.results.stored_run import StoredRun, listed
from fogplan.solution.picks import SelectionCriteria


class Run:
    """A folder written by `plan`, `deploy` or `evaluate`. Its files are read as they are needed.

    Parameters
    ----------
    folder : str or path
        Where the run is.

    Attributes
    ----------
    folder : Path
        The same, as an absolute path.
    windows : tuple of str
        The names of the windows that have a front, in order of time. A deployment has one, its whole span.
    """

    def __init__(self, folder: Path | str) -> None:
        self._stored = StoredRun(Path(folder).absolute())
        self.folder = self._stored.folder
        self._deployment = StoredDeployment(self._stored) if is_deployment(self.folder) else None
        self.windows = (self._deployment.name,) if self._deployment else tuple(self._stored.solved)

    def __repr__(self) -> str:
        return f"<Run {self.folder}: {listed(self.windows) or 'no solved window'}>"

    @property
    def deployment(self) -> dict[str, Any] | None:
        """The content of `deployment.json`, such as `cost` and `on_time_share`; None for a plan."""
        return copy.deepcopy(self._deployment.head) if self._deployment else None

    def _as_deployment(self, window: str | None = None) -> StoredDeployment:
        if self._deployment is None:
            raise InputError(f"{self.folder} is a plan, which has no shopping list; `deploy` makes one")
        if window not in (None, *self.windows):
            raise InputError(f"{self.folder} has one deployment for {self.windows[0]}; give no window")
        return self._deployment

    def front(self, window: str | None = None) -> pd.DataFrame:
        """The layouts that there are to choose from, a row for each.

        Parameters
        ----------
        window : str, optional
            One of `windows`. Without it: the joint front of a joint run, else the first window's.

        Returns
        -------
        pandas.DataFrame
            The content of `front.csv`, or of a deployment's `curve.csv`.

        Raises
        ------
        InputError
            If the run has no such window.
        """
        if self._deployment:
            return self._as_deployment(window).curve.copy()
        stored = self._stored.window(self._stored.names(window)[0])
        return (stored.deciding_front if window is None else stored.front).table.copy()

    def layout(
        self,
        window: str | None = None,
        pick: str | int | None = None,
        *,
        max_delay_ms: float | None = None,
        max_energy_j: float | None = None,
        max_cost: float | None = None,
        max_nodes: int | None = None,
        max_deadline_miss_share: float | None = None,
    ) -> Layout:
        """Choose a layout without solving again. In a joint run, picks and limits go by the joint front.

        Parameters
        ----------
        window : str, optional
            One of `windows`; by default the first.
        pick : str or int, optional
            `"compromise"`, `"min-delay"`, `"min-energy"`, `"min-cost"` or a layout's number. By default the
            compromise; given a limit on delay or missed deadlines, the least energy; given another limit,
            the least delay. For a deployment the default is its recommendation; given a limit on missed
            deadlines, the least cost; given another limit, the most requests on time.
        max_delay_ms, max_energy_j, max_cost, max_nodes, max_deadline_miss_share : float, optional
            Limits on the columns of the front. A deployment takes the last three.

        Returns
        -------
        Layout
            Its figures, and its map layers as GeoDataFrames.

        Raises
        ------
        InfeasibleError
            If no layout meets the limits. It names the one that binds.
        InputError
            If the run has no such window or layout.
        """
        criteria = SelectionCriteria(
            pick, max_delay_ms, max_energy_j, max_cost, max_nodes, max_deadline_miss_share
        )
        if self._deployment:
            deployment = self._as_deployment(window)
            return DeploymentLayout(deployment, deployment.pick(criteria))
        stored = self._stored.window(self._stored.names(window)[0])
        return Layout(stored, stored.pick(criteria))

    def purchase(self, pick: str | int | None = None) -> pd.DataFrame:
        """A deployment's shopping list.

        Parameters
        ----------
        pick : int, optional
            A layout's number in `front()`; by default the recommended one.

        Returns
        -------
        pandas.DataFrame
            A row for each RSU, each bus line and the taxis, with the columns of `purchase.csv` and more.

        Raises
        ------
        InputError
            If the run is a plan, or has no such layout.
        """
        deployment = self._as_deployment()
        return deployment.purchase(deployment.pick(SelectionCriteria(pick)))

    def table(self, name: str) -> pd.DataFrame:
        """One of a deployment's further tables.

        Parameters
        ----------
        name : str
            `"requirements"`, `"stages"`, `"days"` or `"what_if"`.

        Returns
        -------
        pandas.DataFrame
            The content of that CSV file.

        Raises
        ------
        InputError
            If the run is a plan, or has no such table.
        """
        deployment = self._as_deployment()
        if name not in TABLES or (table := deployment.table(name)) is None:
            there = [each for each in TABLES if deployment.table(each) is not None]
            raise InputError(f"{self.folder} has no table {name!r}; it has {listed(there) or 'none'}")
        return table

    def replay(
        self,
        window: str | None = None,
        pick: str | int | None = None,
        *,
        traffic: str | os.PathLike[str] | None = None,
        traffic_seed: int | None = None,
        traffic_window: str | None = None,
        service: str = "fixed",
        seed: int | None = None,
        progress: bool = False,
        **limits: Any,
    ) -> pd.DataFrame:
        """Test a layout against traffic, request by request, as `fogplan replay` does.

        Parameters
        ----------
        window : str, optional
            One window; by default all.
        pick : str or int, optional
            Which layout, as for `layout`.
        **limits : number
            The limits of `layout`, such as `max_cost`.
        traffic : str or path, optional
            Another run's folder, a scenario, a `.sumocfg` or a trace, whose traffic it is to meet.
        traffic_seed : int, optional
            Meet the scenario's traffic with this seed.
        traffic_window : str, optional
            Meet the traffic of this window.
        service : {"fixed", "exponential"}, default "fixed"
            How service times at fog nodes vary.
        seed : int, optional
            Draws the requests. By default 1, or for a deployment its scenario's seed.
        progress : bool, default False
            Whether to show progress bars.

        Returns
        -------
        pandas.DataFrame
            The rows that this has added to `replay.csv`. The report shows them too.

        Raises
        ------
        FogplanError
            If the run has no such layout, or the other traffic does not suit it.
        """
        from fogplan.commands.replay import OtherTraffic, replay

        other = OtherTraffic(None if traffic is None else Path(traffic), traffic_seed, traffic_window)
        criteria = SelectionCriteria(pick, **limits)
        return replay(
            self.folder,
            window=window,
            criteria=criteria,
            other=other,
            seed=seed,
            service=service,
            progress=progress,
        )

    def export(
        self,
        to: str | os.PathLike[str],
        window: str | None = None,
        pick: str | int | None = None,
        *,
        layers: str | Sequence[str] = (),
        crs: str | None = None,
        **limits: Any,
    ) -> pd.DataFrame:
        """Write a layout for a GIS, for SUMO or for Veins, as `fogplan export` does.

        Parameters
        ----------
        to : str or path
            The file. Its suffix chooses the format.
        window : str, optional
            One window; by default all.
        pick : str or int, optional
            Which layout, as for `layout`.
        **limits : number
            The limits of `layout`, such as `max_cost`.
        layers : str or sequence of str, optional
            Which layers, or `"all"`.
        crs : str, optional
            The CRS to write in, such as `"EPSG:25832"`.

        Returns
        -------
        pandas.DataFrame
            A row for each file that was written: its `path`, and its `content` in words.

        Raises
        ------
        FogplanError
            If the run has no such layout or layer, or the file cannot be written.
        """
        from fogplan.commands.export import export

        layers, criteria = [layers] if isinstance(layers, str) else layers, SelectionCriteria(pick, **limits)
        files = export(self.folder, Path(to), window=window, criteria=criteria, layers=layers, crs=crs).files
        return pd.DataFrame({"path": list(files), "content": [", ".join(each) for each in files.values()]})


def open_run(folder: Path | str) -> Run:
    """Open a folder that `plan`, `deploy` or `evaluate` has written.

    Parameters
    ----------
    folder : str or path
        The folder that holds `run.json`.

    Returns
    -------
    Run
        Its fronts and layouts, and for a deployment its purchase.

    Raises
    ------
    InputError
        If the folder is no run, or was written by a newer fogplan.

    Examples
    --------
    >>> run = fogplan.open_run("runs/demo")  # doctest: +SKIP
    >>> run.layout(max_cost=20_000).fog_nodes  # doctest: +SKIP
    """
    return Run(folder)
