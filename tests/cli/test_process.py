"""Ctrl-C, lost streams and faults, in a process of its own: exit code 1 only ever means a failed check."""

import json
import os
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from cara_audit import auditing
from cara_audit.cli.commands import COMMANDS
from cara_audit.cli.main import dispatch

pytestmark = pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals and descriptors")
FLEET = Path(__file__).parents[1] / "format1" / "fleet"


def command(body, *arguments, before="", **options):
    """Run `cara-audit keygen`, with `body` in place of its work."""
    code = f"""
import os, signal, sys, time, typer
from cara_audit.cli import keygen, main
from cara_audit.cli.output import JsonFlag, say, warn
def work(as_json: JsonFlag = False):
{textwrap.indent(textwrap.dedent(body), "    ")}
keygen.command = work
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
main.main()
"""
    line = ["sh", "-c", f'{before} exec "$@"', "sh", sys.executable, "-c", code, "keygen", *arguments]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.run(line, text=True, timeout=120, **pipes | options)


@pytest.fixture
def broken_pipe():
    read, write = os.pipe()
    os.close(read)
    yield write
    os.close(write)


def interrupt(*_, **__):
    raise KeyboardInterrupt


def test_ctrl_c_in_verify_gives_an_incomplete_verdict(monkeypatch, capsys):
    monkeypatch.setattr(auditing, "verify", interrupt)
    assert dispatch(["verify", str(FLEET), "--json"]) == 3
    printed = json.loads(capsys.readouterr().out)
    assert (printed["verdict"], printed["error"], printed["exit_code"]) == ("incomplete", "interrupted", 3)


@pytest.mark.parametrize("name", COMMANDS)
def test_ctrl_c_in_any_command_is_reported(name, monkeypatch, capsys):
    monkeypatch.setattr("cara_audit.cli.commands._Command.parse_args", interrupt)
    assert dispatch([name, "--json"]) == 3
    assert json.loads(capsys.readouterr().out)["error"] == "interrupted"


INTERRUPTIONS = {
    "plain": "signal.raise_signal(signal.SIGINT)",
    "disguised": """
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            raise ImportError("initialization failed") from None
    """,
    "in a destructor": """
        class Doomed:
            def __del__(self):
                signal.raise_signal(signal.SIGINT)
        Doomed()
        while True:
            time.sleep(0.01)
    """,
}


@pytest.mark.parametrize("how", INTERRUPTIONS)
def test_a_real_ctrl_c_is_never_lost(how):
    done = command(INTERRUPTIONS[how], "--json")
    assert (done.returncode, done.stderr) == (3, "error: interrupted\n")
    assert json.loads(done.stdout) == {"error": "interrupted", "exit_code": 3}


@pytest.mark.parametrize("unbuffered", ["", "1"])
@pytest.mark.parametrize(("own", "expected"), [(0, 3), (1, 1)])
def test_lost_output_is_undecided_unless_a_check_failed(broken_pipe, unbuffered, own, expected):
    body = f"say('x'); warn('went on'); raise typer.Exit({own})"
    done = command(body, stdout=broken_pipe, env=os.environ | {"PYTHONUNBUFFERED": unbuffered})
    assert (done.returncode, done.stderr) == (expected, "went on\n")


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_disk_under_the_output_is_named():
    done = command("say('x')", before="exec >/dev/full;")
    assert done.returncode == 3 and "cannot write the output: No space" in done.stderr


def test_lost_stderr_changes_nothing(broken_pipe):
    done = command("warn('note'); say('result')", stderr=broken_pipe)
    assert (done.returncode, done.stdout) == (0, "result\n")
    assert command("pass", "--no-such-option", stderr=broken_pipe).returncode == 2


def test_no_file_takes_the_place_of_a_closed_stream(tmp_path):
    body = "file = open('ledger', 'w'); os.write(2, b'a library warns'); say('x'); warn('y')"
    assert command(body, before="exec <&- >&- 2>&-;", cwd=tmp_path).returncode == 0
    assert (tmp_path / "ledger").read_bytes() == b""


@pytest.mark.parametrize("fault", [SystemExit(1), EOFError(), BrokenPipeError(32, "pipe"), GeneratorExit()])
def test_no_fault_exits_1(monkeypatch, capsys, fault):
    def fail(*_, **__):
        raise fault

    monkeypatch.setattr(auditing, "verify", fail)
    monkeypatch.setenv("CARA_AUDIT_TRACEBACK", "1")
    assert dispatch(["verify", str(FLEET)]) == 3
    assert "error: " in capsys.readouterr().err
