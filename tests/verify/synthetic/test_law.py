"""The synthetic law, against a scalar reading of the document."""

import math

import numpy as np
import pytest
from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from cara_audit.verify.record.registration import Synthetic
from cara_audit.verify.record.shapes import read
from cara_audit.verify.record.study import NORMALS
from cara_audit.verify.synthetic import drawn, law
from tests.verify.search.naive import mp, rounded

SOURCE = {
    "vms": 100,
    "horizons": [8, 24],
    "correlations": ["0.4", "0.8"],
    "base": ["0.15", "0.23"],
    "amplitude": ["0.03", "0.09"],
    "groups": 4,
    "dispersion": "3",
    "width": "1.1",
    "mean_clip": "0.92",
    "load_clip": "1.35",
    "scale": "0.045",
    "autocorrelation": "0.55",
    "idiosyncratic": "0.65",
    "seasonal": "0.12",
    "heterogeneity": "0.6",
    "shift": "0.35",
    "scale_clip": ["0.35", "2.5"],
    "loading": ["0.35", "0.65"],
}
STUDY = {"kind": "synthetic", "environments": 1, "development": 0, "normals": NORMALS}
EXTREME = SOURCE | {
    "vms": 300,
    "load_clip": "4",
    "scale": "1",
    "width": "0.01",
    "seasonal": "1",
    "shift": "4",
}


def words(key, count):
    stream = Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor().update(bytes(2 * count))
    return np.frombuffer(stream, "<u2").tolist()


def scalar_scene(source, horizon, gamma, environment, key, scene, shifted):
    f = {k: float(v) if isinstance(v, str) else v for k, v in source.items()}
    base, amplitude, clip, loading = (
        list(map(float, source[name])) for name in ("base", "amplitude", "scale_clip", "loading")
    )
    table, vms, groups = law.normals().tolist(), source["vms"], source["groups"]
    width = horizon * (1 + horizon + vms)
    stream = words(key, (scene // 64 + 1) * width * 64)
    n = [table[stream[(scene // 64 * width + w) * 64 + scene % 64]] for w in range(width)]
    rho, own, spread, seasonal = f["autocorrelation"], f["idiosyncratic"], f["heterogeneity"], f["seasonal"]
    u = [n[0]]
    for t in range(1, horizon):
        u.append(
            (rounded(2**16 * rho) * u[-1] + rounded(2**16 * math.sqrt(1 - rho * rho)) * n[t] + 2**15) >> 16
        )
    stream, loads = words(environment, groups + 6 * vms), []
    for i in range(vms):
        w = stream[groups + 6 * i :][:6]
        b = base[0] + (base[1] - base[0]) * ((w[0] + 0.5) / 65536)
        a = amplitude[0] + (amplitude[1] - amplitude[0]) * ((w[1] + 0.5) / 65536)
        p = (stream[(w[2] * groups) >> 16] + 0.5) / 65536 * horizon + f["dispersion"] * (table[w[3]] / 4096)
        phi = p - horizon * math.floor(p / horizon)
        s = min(max(float(mp.exp(spread * (table[w[5]] / 4096) - spread * spread / 2)), clip[0]), clip[1])
        ell = gamma * ((loading[0] + loading[1] * (1 if w[4] >= 32768 else -1)) * s)
        k = f["scale"] / math.sqrt(ell * ell + 1 + seasonal * seasonal / 2)
        c = [rounded(2**20 * (k * share)) for share in (ell, math.sqrt(1 - own * own), own)]
        loads.append([])
        for t in range(horizon):
            q = min(abs(t - phi), horizon - abs(t - phi)) / f["width"]
            mu = min(b + a * float(mp.exp(-0.5 * (q * q))), f["mean_clip"])
            wave = float(mp.sin(6.283185307179586 * (t - phi) / horizon))
            shared = n[horizon + rounded(phi) % horizon * horizon + t]
            noise = (c[0] * u[t] + c[1] * shared + c[2] * n[horizon * (1 + horizon + i) + t] + 2**11) >> 12
            load = rounded(2**20 * (mu + k * (seasonal * wave))) + noise
            load += rounded(2**20 * (f["scale"] * f["shift"])) if shifted else 0
            loads[-1].append(min(max(load, 0), rounded(2**20 * f["load_clip"])))
    return loads


@pytest.mark.parametrize(
    ("source", "context", "scene", "shifted"),
    [(SOURCE, 0, 0, False), (SOURCE, 3, 129, True), (EXTREME, 1, 70, False), (EXTREME, 0, 3, True)],
)
def test_scenes_match_the_scalar_law(source, context, scene, shifted):
    environment, key = bytes([context]) * 32, bytes(range(32))
    groups = drawn.scenes(
        law.environment(read(Synthetic, source | STUDY), context, environment), key, scene + 1, shifted
    )
    bank = np.concatenate([group.copy() for group in groups], axis=2)
    horizon, gamma = source["horizons"][context // 2], float(source["correlations"][context % 2])
    assert bank.shape == (source["vms"], horizon, scene + 1)
    assert bank[:, :, scene].tolist() == scalar_scene(
        source, horizon, gamma, environment, key, scene, shifted
    )


def test_rough_functions_keep_their_bounds():
    rng = np.random.default_rng(1)
    exponents = np.append(-rng.exponential(4, 300), [0, -40, -745, -1e8])
    angles = np.append(rng.uniform(-6.3, 6.3, 300), [0, 6.3, -6.3])
    assert np.abs(law.rough_exp(exponents) - [law.exact_exp(x) for x in exponents]).max() < 2**-36
    assert np.abs(law.rough_sin(angles) - [law.exact_sin(x) for x in angles]).max() < 2**-36
    assert [law.exact_exp(x) for x in exponents[:300]] == [float(mp.exp(x)) for x in exponents[:300].tolist()]
    assert [law.exact_sin(x) for x in angles] == [float(mp.sin(x)) for x in angles.tolist()]
