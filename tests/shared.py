"""Where the public traces and real time stamps lie. They are never committed."""

import os
from pathlib import Path

SHARED = Path(os.environ.get("CARA_AUDIT_SHARED") or Path(__file__).parents[2] / "shared")
