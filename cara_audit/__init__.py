"""Certified VM placement repair, with a ledger that a stranger can check.

The names in `__all__` are the public API; every module below this one is private.
"""

import importlib

# The subpackage is loaded first: loading it later would replace the function of the same name.
importlib.import_module("cara_audit.verify")

from cara_audit.api import replicate, run  # noqa: E402
from cara_audit.auditing import verify  # noqa: E402
from cara_audit.errors import CaraError, DoubtError, InputError, MalformedError, UndecidedError  # noqa: E402
from cara_audit.inputs.options import ReadOptions, SceneSource  # noqa: E402
from cara_audit.results import Replication, RunResult  # noqa: E402
from cara_audit.verify.verdict import Verdict  # noqa: E402
from cara_audit.version import VERSION as __version__  # noqa: E402

__all__ = [
    "CaraError",
    "DoubtError",
    "InputError",
    "MalformedError",
    "ReadOptions",
    "Replication",
    "RunResult",
    "SceneSource",
    "UndecidedError",
    "Verdict",
    "__version__",
    "replicate",
    "run",
    "verify",
]
