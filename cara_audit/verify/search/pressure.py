"""The pressure that the model puts on each host, and first fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cara_audit.errors import UndecidedError
from cara_audit.verify.decision.rules import numbered
from cara_audit.verify.record.shapes import Action

FULL = float(2**20)  # the greatest feasible pressure


def covariance(variance: np.ndarray, factors: np.ndarray, shrinkage: float) -> np.ndarray:
    result = factors.T @ factors
    for row in result:
        row[:] = np.floor((1 - shrinkage) * row.astype(np.float64))
    np.fill_diagonal(result, variance)
    if sum(int(np.abs(row).sum()) for row in result) >= 2**62:
        raise UndecidedError("the model's covariances add up to more than 64 bits hold")
    return result


@dataclass(frozen=True)
class Model:
    """With no factors, the headroom key needs only the diagonal of the covariance, which is then [vm]."""

    mean: np.ndarray  # int64 [vm, time]
    covariance: np.ndarray  # int64 [vm, vm]
    z: float
    most_vms: int  # on a host; the number of VMs if there is no limit
    tightness: np.ndarray | None = None  # 2^g / c for each host, if there is an inventory

    def pressure(self, peak: np.ndarray, variance: np.ndarray, vms: np.ndarray | int) -> np.ndarray:
        """On a host of capacity 2^g."""
        deviation = np.sqrt(np.maximum(variance, 0).astype(np.float64))
        return np.where(vms > self.most_vms, np.inf, peak.astype(np.float64) + self.z * deviation)

    @property
    def variances(self) -> np.ndarray:
        return self.covariance if self.covariance.ndim == 1 else self.covariance.diagonal()

    @cached_property
    def heaviest_first(self) -> np.ndarray:
        """The VMs by decreasing pressure when alone."""
        alone = self.pressure(self.mean.max(axis=1), self.variances, 1)
        return np.argsort(-alone, kind="stable")

    def pressures(self, actions: Sequence[Action]) -> tuple[np.ndarray, np.ndarray]:
        """The pressure and the variance of each host, as [action, host]. An empty host has 0 for both."""
        labels = np.array(actions, np.int16).reshape(len(actions), len(self.mean))
        hosts = int(labels.max(initial=0)) + 1 if self.tightness is None else len(self.tightness)
        peak, variance, size = np.zeros((3, len(actions), hosts), np.int64)
        batch = max(1, 2**18 // (max(hosts, len(self.mean)) * self.mean.shape[1]))
        for start in range(0, len(actions), batch):
            part = labels[start : start + batch]
            rows = np.arange(len(part))[:, None]
            members = np.argsort(part, axis=1, kind="stable")
            host = part[rows, members]
            share = self.variances[members]
            # The VMs of a host now stand together, so each meets the others at gaps of 1, 2 and so on.
            gap = 1
            while self.covariance.ndim == 2 and (mates := host[:, gap:] == host[:, :-gap]).any():
                share[:, gap:] += 2 * mates * self.covariance[members[:, gap:], members[:, :-gap]]
                gap += 1
            np.add.at(variance, (start + rows, host), share)
            np.add.at(size, (start + rows, host), 1)
            means = np.zeros((len(part), hosts, self.mean.shape[1]), np.int64)
            np.add.at(means, (rows, part), self.mean)
            peak[start : start + batch] = means.max(axis=2)
        pressure = self.pressure(peak, variance, size)
        return pressure if self.tightness is None else pressure * self.tightness, variance

    def first_fit(self) -> Action:
        vms = len(self.mean)
        load = np.zeros_like(self.mean)
        variance = np.zeros(vms, np.int64)
        size = np.zeros(vms, np.int64)
        link = np.zeros((vms, vms), np.int64)  # each host's covariance with each VM
        labels = [0] * vms
        hosts = 0
        for vm in self.heaviest_first.tolist():
            grown = variance[: hosts + 1] + 2 * link[: hosts + 1, vm] + self.covariance[vm, vm]
            peak = (load[: hosts + 1] + self.mean[vm]).max(axis=1)
            fits = self.pressure(peak, grown, size[: hosts + 1] + 1) <= FULL
            fits[hosts] = True  # a new host
            host = labels[vm] = int(fits.argmax())
            hosts = max(hosts, host + 1)
            load[host] += self.mean[vm]
            link[host] += self.covariance[vm]
            variance[host] = grown[host]
            size[host] = size[host] + 1
        return numbered(labels)
