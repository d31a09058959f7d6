import shutil

import pytest

from cara_audit.ledger.export import export
from cara_audit.ledger.reader import open_ledger
from tests.ledger.support import build


@pytest.fixture(autouse=True)
def _private_config(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("XDG_CONFIG_HOME", str(tmp_path_factory.mktemp("config")))


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    path = build(tmp_path_factory.mktemp("original") / "ledger.db")
    with open_ledger(path) as ledger:
        export(ledger, path.with_name("export"))
    return path


@pytest.fixture
def database(original, tmp_path):
    return shutil.copy(original, tmp_path / "ledger.db")


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original.with_name("export"), tmp_path / "export")
