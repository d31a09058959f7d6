"""Fleets of a few VMs whose every step a test writes, and the commands' words for them."""

import html
import re

import numpy as np

from cara_audit import ReadOptions
from cara_audit.cli.main import dispatch
from tests import studies

STEPS = 200
HOUR = 3600
START = studies.START - STEPS * 2 * HOUR
READING = ReadOptions(counter=False, absolute=True)


def steady(steps=STEPS, seed=1, **levels):
    """Each VM's loads, with a little noise so that no step repeats."""
    rng = np.random.default_rng(seed)
    return {vm: (level + rng.uniform(0, 0.002, steps)).round(6) for vm, level in levels.items()}


def write(path, loads, first=0):
    """Hourly steps. A load that is not a number is left out."""
    rows = (
        f"{vm},{START + HOUR * (first + step)},{load}\n"
        for vm, series in loads.items()
        for step, load in enumerate(series)
        if not np.isnan(load)
    )
    path.write_text("vm,time,load\n" + "".join(rows))
    return path


def on(hosts, vms="abcdefgh", **columns):
    """A placement from one letter for each VM's host. Each column has one value for all, or one for each."""
    rows = {vm: {"host": host} for vm, host in zip(vms, hosts, strict=False)}
    for name, values in columns.items():
        for k, row in enumerate(rows.values()):
            row[name] = values[k] if isinstance(values, list) else values
    return rows


def alike(names, **columns):
    return {name: {"capacity": 1, **columns} for name in names}


def run(folder, loads, placement, hosts, study=None, **arguments):
    folder.mkdir(parents=True, exist_ok=True)
    arguments = {"horizon": 1, "reading": READING} | arguments
    history = write(folder / "loads.csv", loads)
    return studies.run_in(folder, study, loads=history, placement=placement, hosts=hosts, **arguments)


def printed(capsys, *arguments):
    capsys.readouterr()
    dispatch(list(map(str, arguments)))
    return capsys.readouterr().out


def in_one_line(text):
    """Less the marks that start each line of the signer's words."""
    return " ".join(word for word in text.split() if word != ">")


def told_by_each(folder, capsys):
    """The text of `run`, of `verify` and of the page, for the finished ledger in a folder."""
    ledger = folder / "ledger.db"
    ran = printed(
        capsys, "run", "--resume", "--ledger", ledger, "--key", studies.key_in(folder), "--workers", 1
    )
    verified = printed(capsys, "verify", ledger)
    printed(capsys, "report", ledger, "--out", folder / "report")
    page = html.unescape(re.sub("<[^>]*>", " ", (folder / "report" / "report.html").read_text("utf-8")))
    return [in_one_line(text) for text in (ran, verified, page)]


def having(words, sentences):
    return [sentence for sentence in sentences if words in sentence]


def coded(sentences):
    """The fields of each sentence that has a code, by that code."""
    return {said.code: said.fields for said in sentences if hasattr(said, "code")}
