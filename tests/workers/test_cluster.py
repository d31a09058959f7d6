"""Real Dask clusters on loopback, which lose one worker, all of them, or the scheduler."""

import logging
import subprocess
import sys
import threading
from contextlib import ExitStack

import pytest

import cara_audit
from cara_audit import cluster as module
from tests import studies

distributed = pytest.importorskip("distributed")
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}


def test_a_cluster_that_loses_a_worker_gives_the_local_digest(tmp_path):
    study = studies.TINY | {"environments": 4}
    local = studies.run_in(tmp_path / "local", study, seed="tiny7")
    with ExitStack() as stack:
        cluster = distributed.LocalCluster(n_workers=0, **LOOPBACK)
        address = stack.enter_context(cluster).scheduler_address
        command = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--host", "127.0.0.1"]
        command += ["--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--nthreads", "1"]
        workers = [
            stack.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL)) for _ in range(2)
        ]
        for worker in workers:
            stack.callback(worker.kill)
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=120)

        def strike(phase, done, cells):
            if (phase, done) == ("Certification", 2):
                workers[0].kill()

        result = studies.run_in(tmp_path, study, seed="tiny7", scheduler=address, progress=strike)
        assert workers[0].wait(10) < 0
        assert result.results_digest == local.results_digest
        assert cara_audit.verify(result.ledger, scheduler=address).verdict == "verified"
        assert cara_audit.replicate(result.ledger, scheduler=address).replicated


@pytest.fixture
def cluster(monkeypatch):
    """One worker, in this process."""
    monkeypatch.setattr(module, "_POLL_SECONDS", 0.05)
    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "protocol": "tcp://"}
    running = distributed.LocalCluster(**options, **LOOPBACK)
    yield running
    if running.scheduler.status.name == "closed":
        running.scheduler_comm = None  # or closing would try to reach it for half a minute
    running.close()


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return studies.synthetic(tmp_path_factory.mktemp("whole"), environments=6)


@pytest.mark.parametrize("command", ["run", "verify", "replicate"])
@pytest.mark.parametrize("lost", ["worker", "scheduler"])
def test_a_lost_cluster_ends_the_command_with_its_cause(cluster, whole, tmp_path, monkeypatch, command, lost):
    struck = []

    def strike(phase, done, total):
        if done and not struck:
            struck.append(phase)
            if lost == "worker":
                monkeypatch.setattr(module, "PATIENCE_SECONDS", 0)
                cluster.sync(cluster.workers[0].close)
            else:
                cluster.sync(cluster.scheduler.close)

    arguments = {"scheduler": cluster.scheduler_address, "progress": strike}
    cause = "has had no worker" if lost == "worker" else "scheduler has closed"
    with pytest.raises(cara_audit.UndecidedError, match=f"is lost: .*{cause}"):
        if command == "run":
            studies.run_in(tmp_path, studies.TINY | {"environments": 6}, seed="tiny7", **arguments)
        else:
            getattr(cara_audit, command)(whole.ledger, **arguments)
    if command == "run":
        assert studies.run_in(tmp_path, resume=True).results_digest == whole.results_digest


def test_a_worker_that_comes_back_in_time_finishes_the_task(cluster, monkeypatch):
    told = threading.Event()
    monkeypatch.setattr(logging.getLogger("cara_audit"), "warning", lambda *_: told.set())
    with module.connect(cluster.scheduler_address) as (pool, _):
        cluster.sync(cluster.workers[0].close)
        task = pool.submit(pow, 2, 5)
        assert told.wait(120)
        cluster.scale(2)
        assert task.result(120) == 32


def test_a_late_worker_of_another_version_runs_nothing():
    with pytest.raises(cara_audit.InputError, match=r"not 0\.0\.0"):
        module._in_version("0.0.0", pytest.fail)


def test_a_consolidations_clusters_are_planned_on_the_cluster(cluster, tmp_path):
    simulator = studies.Simulator(level=0.1)
    fleet = {
        "scenes": simulator,
        "placement": simulator.crowded(2),
        "hosts": {f"host-{k}": {"capacity": 1, "cluster": "ab"[k % 2]} for k in range(8)},
        "consolidate": True,
        "budget": "5%",
    }
    here = studies.run_in(tmp_path / "here", **fleet)
    there = studies.run_in(tmp_path / "there", scheduler=cluster.scheduler_address, **fleet)
    assert here.freed and there.results_digest == here.results_digest
    assert cluster.scheduler.n_tasks == 2
