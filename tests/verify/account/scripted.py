"""A fleet whose every scene a test can write."""

import numpy as np

import cara_audit
from tests import studies


def verified(result):
    verdict = cara_audit.verify(result.ledger, quick=True)
    assert verdict.verdict == "verified"
    return verdict


class Scripted:
    """Four VMs of 0.6, 0.6, 0.1 and 0.1, which `candidate` spreads, but for the scenes in `otherwise`."""

    vms = ("a", "b", "c", "d")

    def __init__(self, otherwise=None, scene_count=200):
        self.otherwise, self.scene_count = otherwise or {}, scene_count
        self.placement, self.candidate = (dict(zip(self.vms, x, strict=True)) for x in ("xxyy", "xyxy"))

    def scene(self, k):
        return np.array(self.otherwise.get(k, [0.6, 0.6, 0.1, 0.1 + k / 10**5]))[:, None]

    def run(self, folder, **study):
        sizes = {"fit_scenes": 8, "search_scenes": 8, "cover_scenes": 4, "route_scenes": 3, "guard_scenes": 1}
        study = {"preset": "strong", "certification_scenes": 160, "evaluation_scenes": 16} | sizes | study
        given = {"placement": self.placement, "candidate": self.candidate}
        return verified(studies.run_in(folder, study, scenes=self, capacity=1, **given))
