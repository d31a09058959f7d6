"""The arguments of the public functions, which are also the options of their commands."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from cara_audit.inputs.options import FLEET, FleetOptions, Listing, ReadOptions, ceiling_option, overcommit
from cara_audit.options import Options, StrPath, Texts, option, repeatable, switch

_FEWER = "Fewer hosts"
_STUDY = "The study"
WRITTEN = "What is written"
_STAGES = "Stopping and going on"
_OWN = "Your own files"


@dataclass(frozen=True, kw_only=True)
class WorkOptions(Options):
    """`progress` gets (phase, cells done, cells)."""

    workers: int | None = option("N", "Processes to use. Default: one for each core.")
    scheduler: str | None = option("ADDRESS", "Send the cells to this Dask cluster.")
    progress: Callable[[str, int, int], None] | None = None


@dataclass(frozen=True, kw_only=True)
class DesignOptions(FleetOptions):
    """All that a ledger registers of a study. `study` is a TOML file, or a mapping of its keys."""

    study: StrPath | Mapping[str, Any] | None = field(default=None, kw_only=False)
    max_moves: int | None = option("N", "Move at most this many VMs.", FLEET)
    consolidate: bool = switch("Find how many hosts can be switched off.", _FEWER)
    budget: str | float | None = option(
        "SHARE", "The share of time that hosts may be overloaded. Default: 1%.", _FEWER
    )
    growth: str | float | None = option("SHARE", "Test at this much more load, such as 20%.", _FEWER)
    preset: str | None = option(
        "NAME", "fleet (default for your data), demo (default), paper, strong or trace.", _STUDY
    )
    environments: int | None = option("N", "How many synthetic environments to draw.", _STUDY)
    ahead: str | int | None = option(
        "LENGTH", "Learn from the whole history, and certify on this much later load, such as 7d.", _STAGES
    )


@dataclass(frozen=True, kw_only=True)
class RunOptions(WorkOptions, DesignOptions):
    """`notify` gets each message as it arises."""

    accept: Texts = repeatable("CODE,CODE", "Go on in spite of these doubts, and sign that.", FLEET)
    seed: str | None = option("TEXT", "Makes a synthetic study repeatable. Default: random.", _STUDY)
    ledger: StrPath = option("FILE", "The ledger to write. Default: ledger.db.", WRITTEN, default="ledger.db")
    key: StrPath | None = option("FILE", "Signing key. Default: made in your config folder.", WRITTEN)
    timestamp: str | None = option(
        "URL", "With --ahead, have this RFC 3161 authority stamp the plan.", _STAGES
    )
    witness: StrPath | None = option("PUBLIC", "Stop for this witness before Certification.", _STAGES)
    pause: bool = switch("Stop before Certification is spent.", _STAGES)
    resume: bool = switch("Continue an unfinished ledger.", _STAGES)
    cosignature: StrPath | None = option("FILE", "The witness's answer, with --resume.", _STAGES)
    later: StrPath | None = option("FILE_OR_DIR", "The loads that --ahead waits for, with --resume.", _STAGES)
    notify: Callable[[str], None] | None = None


@dataclass(frozen=True, kw_only=True)
class LedgerOptions(WorkOptions):
    ledger: StrPath = field(kw_only=False)


@dataclass(frozen=True, kw_only=True)
class OwnOptions(Options):
    """An auditor's own files, of any shape that `run` reads."""

    placement: Listing | None = option("FILE", "Require this placement, with its rules and sizes.", _OWN)
    hosts: Listing | None = option("FILE", "Require these hosts, with their capacities and limits.", _OWN)
    released: Listing | None = option("FILE", "Require that the decision ends in this placement.", _OWN)
    loads: StrPath | None = option(
        "FILE", "Require the same decision on these loads, and replay the time since.", _OWN
    )
    overcommit: Texts = overcommit()
    ceiling: str | float | None = ceiling_option()
    reading: ReadOptions = ReadOptions()


@dataclass(frozen=True, kw_only=True)
class VerifyOptions(LedgerOptions, OwnOptions):
    key: StrPath | None = option(
        "PUBLIC", "Require this signer: a key file or 64 hex digits. Yours is known."
    )
    checkpoint: StrPath | None = option("FILE", "Require that nothing changed since this checkpoint.")
    witness: StrPath | None = option("PUBLIC", "Require this witness's cosignature.")
    timestamp_root: StrPath | None = option(
        "FILE", "Require a time stamp under one of these root certificates."
    )
    quick: bool = switch("Replay no scene and repeat no search.")
