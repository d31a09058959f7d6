import stat
from concurrent.futures import ThreadPoolExecutor

import pytest

from cara_audit.errors import InputError
from cara_audit.ledger import keys
from tests.ledger.support import KEY, snapshot

PRIME = 2**255 - 19
SMALL_ORDER = [
    "01" + "00" * 31,
    "ec" + "ff" * 30 + "7f",
    "00" * 32,
    "00" * 31 + "80",
    "c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac037a",
    "c7176a703d4dd84fba3c0b760d10670f2a2053fa2c39ccc64ec7fd7792ac03fa",
    "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc05",
    "26e8958fc2b227b045c3f489f2ef98f0d5dfac05d3c63339b13802886d53fc85",
    "ee" + "ff" * 30 + "7f",  # The identity again, not reduced.
]


def test_generated_keys_load_and_stay_private(tmp_path):
    public = keys.public_bytes(keys.generate(tmp_path / "a.key"))
    assert sorted(snapshot(tmp_path)) == ["a.key", "a.pub"]
    assert stat.S_IMODE((tmp_path / "a.key").stat().st_mode) == 0o600
    assert keys.public_bytes(keys.load_private(tmp_path / "a.key")) == public
    assert keys.load_public(tmp_path / "a.pub") == keys.load_public(public.hex().upper()) == public


@pytest.mark.parametrize("name", ["a.key", "a.pub"])
def test_generate_never_overwrites(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match="already exists"):
        keys.generate(tmp_path / "a.key")
    assert snapshot(tmp_path) == {name: b"mine"}


@pytest.mark.parametrize(
    ("load", "name", "cause"),
    [
        (keys.load_public, "a.key", "is a private key"),
        (keys.load_private, "a.pub", "is a public key"),
        (keys.load_public, "junk", "not a public key"),
        (keys.load_private, "junk", "not a private key"),
        (keys.load_public, "absent", "No such file"),
    ],
)
def test_the_wrong_file_is_named(tmp_path, load, name, cause):
    keys.generate(tmp_path / "a.key")
    (tmp_path / "junk").write_bytes(b"\xff\x00junk")
    with pytest.raises(InputError, match=cause):
        load(tmp_path / name)


def test_racing_callers_share_one_default_key():
    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(lambda _: keys.default_key(), range(8)))
    assert sum(made for _, _, made in results) == 1
    assert {keys.public_bytes(key) for key, _, _ in results} == {
        keys.load_public(keys.config_dir() / "signer.pub")
    }


def test_signatures_cannot_be_altered():
    public, signature = keys.public_bytes(KEY), KEY.sign(b"m")
    order = 2**252 + 27742317777372353535851937790883648493
    shifted = signature[:32] + (int.from_bytes(signature[32:], "little") + order).to_bytes(32, "little")
    assert keys.signature_holds(public, signature, b"m")
    assert not keys.signature_holds(public, signature, b"n")
    assert not keys.signature_holds(public, shifted, b"m")
    assert not keys.signature_holds(public, signature[:-1], b"m")
    assert not keys.signature_holds(public[:-1], signature, b"m")


@pytest.mark.parametrize("point", SMALL_ORDER)
def test_small_order_keys_are_refused(point):
    d = -121665 * pow(121666, -1, PRIME)
    y = int.from_bytes(bytes.fromhex(point), "little") % 2**255
    for _ in range(3):  # Doubling, on y alone.
        xx = (y * y - 1) * pow(d * y * y + 1, -1, PRIME)
        y = (y * y + xx) * pow(2 + xx - y * y, -1, PRIME) % PRIME
    assert y == 1
    # R = identity and S = 0 satisfies the equation for at least one message in eight.
    keyless = b"\x01" + bytes(63)
    assert not any(keys.signature_holds(bytes.fromhex(point), keyless, bytes([n])) for n in range(64))
    with pytest.raises(InputError, match="degenerate"):
        keys.load_public(point)
