import gc
import os

import pytest

from cara_audit import clock

NOW = 1_700_000_000

# Idle BLAS threads spin in each process that a test starts, and a collection walks all of Numba's objects.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
gc.set_threshold(50_000)


@pytest.fixture(scope="session", autouse=True)
def _stopped_clock():
    """A cosignature's time seeds scenes, so a running clock would give each test run other results."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(clock, "seconds", lambda: NOW)
        yield


@pytest.fixture(scope="session", autouse=True)
def _no_key_of_the_users(tmp_path_factory):
    """`verify` knows the default key, so no test may see the one of whoever runs it."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_CONFIG_HOME", str(tmp_path_factory.mktemp("config")))
        yield
