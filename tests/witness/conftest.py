import json

import pytest

from cara_audit.cli.main import dispatch
from cara_audit.ledger import keys
from tests.ledger.support import WITNESS


@pytest.fixture
def ask(tmp_path, capsys):
    """Run `witness` with one key and one memory, and give its JSON or what it printed."""
    keys.generate(tmp_path / "witness.key", WITNESS)

    def ask(*arguments, code=0, as_json=True):
        line = ["witness"] if "--memory" in arguments else ["witness", "--memory", tmp_path / "memory"]
        if "--list" not in arguments and "--key" not in arguments:
            line += ["--key", tmp_path / "witness.key"]
        if as_json:
            line.append("--json")
        capsys.readouterr()
        found = dispatch([*map(str, line), *map(str, arguments)])
        printed = capsys.readouterr()
        assert found == code, printed.err
        return json.loads(printed.out) if as_json else printed

    return ask
