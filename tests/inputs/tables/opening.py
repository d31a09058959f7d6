"""A file's table, or why it is refused."""

import pytest

from cara_audit.errors import InputError
from cara_audit.inputs.notes import Notes
from cara_audit.inputs.options import ReadOptions
from cara_audit.inputs.tables.formats import open_table
from tests.inputs.fleets import write


def opened(folder, content, **options):
    return open_table(write(folder, content), ReadOptions(**options), Notes())


def columns(folder, content, **options):
    table = opened(folder, content, **options)
    return {header: table.column(index).to_pylist() for index, header in enumerate(table.headers)}


def refused(folder, content, **options):
    """The code and the fields."""
    with pytest.raises(InputError) as caught:
        opened(folder, content, **options)
    assert str(caught.value).startswith(str(folder))
    return caught.value.code, caught.value.fields
