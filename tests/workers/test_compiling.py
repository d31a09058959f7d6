"""The cache of compiled kernels, tried on a small package that is upgraded between imports."""

import importlib
import os
import re
import subprocess
import sys
import threading
from pathlib import Path

import numba
import pytest

from cara_audit import compiling
from cara_audit.cli.output import compiling_notice
from cara_audit.workers import executor

SOURCES = {
    "__init__": "",
    "constants": "STEP = 1",
    "inside/between": "from toy.constants import STEP",
    "callee": "from cara_audit.compiling import helper\nfrom toy.inside import between\n"
    "@helper\ndef inner(x): return x + between.STEP",
    "caller": "from cara_audit.compiling import kernel\nfrom toy.callee import inner\n"
    "@kernel\ndef outer(x): return 10 * inner(x)",
    "unrelated": "",
}


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
        del sys.modules[name]
    compiling._source.cache_clear()
    compiling._sources_digest.cache_clear()


class Toy:
    def __init__(self, folder):
        self.folder = folder
        self.compiled = 0

    def note(self):
        self.compiled += 1

    def edit(self, module, old, new):
        (self.folder / f"{module}.py").write_text(SOURCES[module].replace(old, new))

    def load(self):
        forget()
        self.compiled = 0
        return importlib.import_module("toy.caller").outer

    def start(self):
        """As a new process would: outer(1), and how many kernels had to be compiled."""
        return self.load()(1), self.compiled


@pytest.fixture
def toy(tmp_path, monkeypatch):
    package = Toy(tmp_path / "toy")
    (package.folder / "inside").mkdir(parents=True)
    for name, text in SOURCES.items():
        (package.folder / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.setattr(compiling._Kernel, "caching", True)
    monkeypatch.setattr(compiling, "listeners", [package.note])
    yield package
    forget()


def test_code_is_kept_until_a_source_that_it_can_reach_changes(toy):
    assert toy.start() == (20, 2)
    toy.edit("unrelated", "", "x = 1")
    assert toy.start() == (20, 0)
    toy.edit("callee", "x +", "x -")
    assert toy.start() == (0, 2)
    toy.edit("constants", "1", "5")
    assert toy.start() == (-40, 2)


def test_an_upgrade_under_a_running_process_leaves_no_old_code(toy):
    old = toy.load()
    toy.edit("constants", "1", "5")
    assert old(1) == 20
    assert toy.start() == (60, 2)


def test_a_damaged_cache_is_compiled_again(toy):
    toy.start()
    for path in toy.folder.glob("__pycache__/*.nbc"):
        path.write_bytes(path.read_bytes()[:-50])
    assert toy.start()[0] == 20


def test_kernels_work_with_nowhere_to_write(toy, monkeypatch):
    (toy.folder / "__pycache__").touch()  # a file in a folder's place stops even root
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(toy.folder / "__pycache__"))
    assert toy.start() == toy.start() == (20, 2)


def test_kernels_work_on_a_full_disk(toy, monkeypatch):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "replace", full)
    assert toy.start()[0] == 20


def test_the_package_has_no_relative_import_which_the_digest_would_miss():
    sources = Path(compiling.__file__).parent.rglob("*.py")
    assert not [path for path in sources if re.search(r"^ *from \.", path.read_text(), re.MULTILINE)]


def test_a_fault_in_a_kernel_is_still_raised(toy):
    toy.edit("callee", "x +", "x.unknown +")
    with pytest.raises(numba.TypingError):
        toy.start()


def test_python_cannot_call_a_helper(toy):
    with pytest.raises(TypeError, match="only a kernel"):
        importlib.import_module("toy.callee").inner(1)


def test_numba_is_not_imported_before_a_kernel_is_called(toy):
    code = "import sys, toy.caller; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=toy.folder.parent).returncode == 0


@pytest.mark.parametrize("terminal", [True, False])
def test_only_a_terminal_is_told_and_only_once(toy, monkeypatch, capsys, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    with compiling_notice():
        toy.start()
    assert capsys.readouterr().err.count("Compiling") == terminal


def test_workers_say_that_they_compile(toy):
    heard = threading.Event()
    compiling.listeners.append(heard.set)

    def work():
        from toy.caller import outer

        return outer(1)

    with executor(2) as (pool, _):
        results = [task.result() for task in [pool.submit(work), pool.submit(work)]]
        assert heard.wait(120)
    assert results == [20, 20]
