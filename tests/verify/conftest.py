import functools
import hashlib
import pickle

import pytest

from cara_audit.gathering.verdict import explained
from cara_audit.verify.verifier import verify_ledger
from cara_audit.workers import Inline
from tests.verify import ledgers
from tests.verify.forger import Forgery


class Remembering(Inline):
    """Checks a cell once: most cells of a forgery are those of the honest ledger."""

    def __init__(self):
        self.futures = {}

    def submit(self, function, /, *arguments):
        task = hashlib.sha256(pickle.dumps(arguments)).digest()
        if task not in self.futures:
            self.futures[task] = super().submit(function, *arguments)
        return self.futures[task]


@pytest.fixture(scope="session")
def ledger_path(tmp_path_factory):
    @functools.cache
    def path(name):
        folder = tmp_path_factory.mktemp(name.replace("/", "-"))
        with pytest.MonkeyPatch.context() as patch:
            patch.setenv("XDG_CONFIG_HOME", str(folder))
            return ledgers.make(name, folder)

    return path


@pytest.fixture(scope="session")
def honest(ledger_path):
    """A fresh copy of an honest ledger, ready to edit."""
    read = functools.cache(lambda name: Forgery.read(ledger_path(name), ledgers.SIGNER))
    return lambda name: read(name).copy()


@pytest.fixture(scope="session")
def judge(tmp_path_factory):
    """Sign a forgery, write it as an export and verify that."""
    folder, executor = tmp_path_factory.mktemp("forged"), Remembering()

    def verdict(forgery, repair=True, **options):
        path = forgery.publish(folder) if repair else forgery.write(folder)
        return explained(verify_ledger(path, executor=executor, workers=1, **options))

    return verdict
