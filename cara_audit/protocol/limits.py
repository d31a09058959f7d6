"""The largest input that is read."""

from cara_audit.errors import InputError

MAX_VMS = 16384
MAX_MODELLED_VMS = 4096  # where a covariance of every pair of VMs is needed
MAX_HOSTS = 4096
MAX_HORIZON = 1024
MAX_LOADS = 2**27
MAX_NAME = 256
MAX_FILES = 2**16


def check_size(name: str, *, vms: int = 0, loads: int = 0) -> None:
    if vms > MAX_VMS:
        raise InputError(f"{name}: {vms:,} VMs, and the limit is {MAX_VMS:,}")
    if loads > MAX_LOADS:
        raise InputError(f"{name}: at least {loads:,} loads, and the limit is {MAX_LOADS:,}")


def check_horizon(name: str, horizon: int) -> None:
    if not 1 <= horizon <= MAX_HORIZON:
        raise InputError(f"{name}: a horizon of {horizon:,} steps; it must be from 1 to {MAX_HORIZON:,}")
