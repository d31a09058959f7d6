import runpy
import shutil
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from tests.recipes.cluster import GONE, Cluster
from tests.recipes.support import ROOT


@pytest.fixture
def cluster(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples/recipes", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path))
    return Cluster()


@pytest.fixture
def python3(cluster):
    """Runs a command of proxmox.py on a node of the cluster."""
    Path("histories").mkdir()
    Path("histories", str(GONE)).touch()
    Path("histories", "100.old").touch()

    def run(script, command, path):
        function = runpy.run_path(script)[command]
        function.__globals__.update(
            HISTORIES="histories",
            subprocess=SimpleNamespace(check_output=cluster.get, call=cluster.create),
            time=SimpleNamespace(time=time.time, sleep=lambda _: None),
        )
        function(path)

    return run
