"""A real Dask scheduler and two workers on loopback, one of them killed mid-run."""

import subprocess
import sys
from contextlib import ExitStack

import pytest

import cara_audit
from tests import studies

distributed = pytest.importorskip("distributed")


def test_a_cluster_that_loses_a_worker_gives_the_local_digest(tmp_path):
    study = studies.TINY | {"environments": 4}
    local = studies.run_in(tmp_path / "local", study, seed="tiny7")
    with ExitStack() as stack:
        cluster = distributed.LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0")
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
