"""Runs that are really killed, and workers that are really elsewhere."""

import os
import resource
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import psutil
import pytest

import fogplan
from fogplan.commands.instances import write_instances
from fogplan.deployment.evaluation import Evaluator
from scenarios import FOGPLAN, cli, results, write_town


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return write_town(tmp_path_factory.mktemp("town"))


@pytest.fixture(scope="module")
def unbroken(scenario):
    fogplan.plan(scenario, scenario.parent / "run")
    return results(scenario.parent / "run")


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return found


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@contextmanager
def held_run(scenario, out, *options):
    """A run with two windows built, whose SUMO is stuck at a pipe where it wants to save the third."""
    command = [*FOGPLAN, "plan", scenario, "--out", out, *options]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, start_new_session=True) as run:
        try:
            [log] = wait_for(lambda: list(out.glob(".fogplan/cache/*/sumo.log")))
            os.mkfifo(log.with_name("window-2.npz"))
            wait_for(lambda: len(list(out.glob(".fogplan/cache/instance/*"))) == 2)
            yield run
        finally:
            run.kill()


@pytest.mark.parametrize(
    ("victim", "blow", "status", "said"),
    [
        ("group", signal.SIGINT, 1, "interrupted"),
        ("run", signal.SIGKILL, -9, ""),
        ("sumo", signal.SIGSEGV, 2, "SUMO stopped"),
    ],
)
def test_the_same_command_finishes_a_broken_run(scenario, unbroken, tmp_path, victim, blow, status, said):
    with held_run(scenario, tmp_path, "--workers", "2" if victim == "run" else "1") as run:
        with pytest.raises(fogplan.InputError, match="in use by another fogplan command"):
            fogplan.plan(scenario, tmp_path)
        children = psutil.Process(run.pid).children(recursive=True)
        [stepper] = [child for child in children if child.cmdline()[-1].endswith("stepper")]
        os.kill({"group": -run.pid, "run": run.pid, "sumo": stepper.pid}[victim], blow)
        error = run.communicate(timeout=120)[1]
    assert run.returncode == status and said in error and ("Traceback" not in error or victim == "run")
    wait_for(lambda: all(map(has_ended, children)))
    assert not (tmp_path / "run.json").exists()

    fogplan.plan(scenario, tmp_path, workers=2 if victim == "run" else 1)
    assert results(tmp_path) == unbroken
    assert not list(tmp_path.rglob(".partial-*"))


def test_the_same_command_finishes_a_run_that_ran_out_of_room(scenario, unbroken, tmp_path):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (500_000, 500_000))

    assert "no room left" in cli("plan", scenario, "--out", tmp_path, status=1, preexec_fn=limit_files).stderr
    fogplan.plan(scenario, tmp_path)
    assert results(tmp_path) == unbroken


@pytest.fixture
def cluster(tmp_path_factory):
    """A scheduler and two workers on loopback, each in a folder of its own."""
    from distributed import Client

    processes, contact = [], tmp_path_factory.mktemp("scheduler") / "address.json"

    def start(*arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--scheduler-file", contact]
        command += ["--host", "127.0.0.1"]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        processes.append(
            subprocess.Popen(command, cwd=tmp_path_factory.mktemp("dask"), stderr=subprocess.DEVNULL)
        )

    try:
        start("scheduler", "--port", "0")
        for _ in range(2):
            start("worker", "--nthreads", "1", "--no-nanny")
        with Client(scheduler_file=contact, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
            yield client
    finally:
        for process in processes:
            process.kill()
            process.wait()


def check_parts_on(address, scenario, folder):
    for name, scheduler in (("local-parts", None), ("remote-parts", address)):
        write_instances(scenario, folder / name, overrides={"traffic.part_minutes": 2}, scheduler=scheduler)
    assert results(folder / "remote-parts") == results(folder / "local-parts")


def check_deployment_on(address, scenario, folder, monkeypatch):
    overrides = {"preset": "its-g5", "deploy.budget": 20_000}
    overrides["deploy.require"] = {"each": "service", "on_time": 0.5}
    monkeypatch.setattr(Evaluator, "is_short", False)  # only a long span is replayed on the workers
    run = fogplan.deploy(scenario, folder / "purchase", overrides=overrides, scheduler=address)
    assert run.replay()["on_time_share"].tolist() == [run.deployment["on_time_share"]]


def test_a_cluster_gives_the_local_results_even_when_a_worker_is_killed(
    scenario, unbroken, cluster, tmp_path, monkeypatch
):
    address, pids = cluster.scheduler.address, cluster.run(os.getpid)
    run = subprocess.Popen([*FOGPLAN, "plan", scenario, "--out", tmp_path, "--scheduler", address])
    busy = wait_for(lambda: [worker for worker, tasks in cluster.processing().items() if tasks])
    os.kill(pids[busy[0]], signal.SIGKILL)
    assert run.wait(timeout=120) == 0
    assert results(tmp_path) == unbroken

    tables = []
    for name, options in (("here", []), ("there", ["--scheduler", address])):
        instance, work = tmp_path / "windows/0005-0006/instance", ["--seeds", 2, "--max-evaluations", 500]
        cli("compare", instance, "--out", tmp_path / name, "--algorithm", "song", *work, *options)
        tables.append((tmp_path / name / "fronts.csv").read_text())
    assert tables[0] == tables[1]
    check_parts_on(address, scenario, tmp_path)
    check_deployment_on(address, scenario, tmp_path, monkeypatch)
