"""Opening a ledger for reading: a DuckDB file or an export folder."""

import os
import stat
from pathlib import Path

from cara_audit.errors import InputError, UndecidedError
from cara_audit.ledger.tables import Ledger
from cara_audit.options import StrPath


def open_ledger(path: StrPath) -> Ledger:
    """Open a ledger from anyone, without changing it. Use the result in a `with` statement."""
    path = Path(path)
    try:
        mode = os.stat(path).st_mode
    except (FileNotFoundError, NotADirectoryError, ValueError):
        raise InputError(f"{path}: no such ledger") from None
    except OSError as error:
        raise UndecidedError(f"cannot read {path}: {error.strerror}") from None
    # Imported here so that an export is read without loading DuckDB at all.
    if stat.S_ISDIR(mode):
        from cara_audit.ledger.folder import FolderLedger

        return FolderLedger(path)
    if not stat.S_ISREG(mode):
        raise UndecidedError(f"{path} is not a ledger: it is neither a plain file nor a folder")
    from cara_audit.ledger.database import open_database

    return open_database(path)
