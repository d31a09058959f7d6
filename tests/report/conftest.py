import functools

import pytest

from tests.report.support import MAKERS, cli


@pytest.fixture(scope="session")
def ledger_of(tmp_path_factory):
    @functools.cache
    def make(name):
        folder = tmp_path_factory.mktemp(name)
        MAKERS[name](folder)
        return folder / "ledger.db"

    return make


@pytest.fixture(scope="session")
def report_of(ledger_of):
    @functools.cache
    def make(name):
        folder = ledger_of(name).with_name("report")
        code, _, err = cli("report", ledger_of(name), "--out", folder, "--quick")
        assert code == 0, err
        return folder

    return make
