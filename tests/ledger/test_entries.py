import hashlib
import random
import struct

import numpy as np
import pytest
import rfc8785

from cara_audit.errors import InputError, MalformedError, UndecidedError
from cara_audit.ledger.entries import array_digest, canonical, parse_body
from tests.ledger.support import mutations


def random_value(generator, depth):
    def text(top):
        return "".join(chr(generator.randrange(top)) for _ in range(generator.randrange(4)))

    match generator.randrange(6 if depth else 4):
        case 0:
            return generator.choice([None, True, False, 0, 2**53 - 1, 1 - 2**53, "😀\uffff"])
        case 1:
            return generator.randrange(-(2**52), 2**52) >> generator.randrange(53)
        case 2 | 3:
            return text(generator.choice([0x30, 0x100, 0xD800]))
        case 4:
            return [random_value(generator, depth - 1) for _ in range(generator.randrange(5))]
    return {text(128): random_value(generator, depth - 1) for _ in range(generator.randrange(5))}


def test_canonical_is_rfc_8785():
    generator = random.Random(1)
    every_character = "".join(map(chr, [*range(0xD800), *range(0xE000, 0x10100)]))
    for value in [every_character, *(random_value(generator, 4) for _ in range(3000))]:
        text = canonical({"v": value})
        assert text.encode() == rfc8785.dumps({"v": value})
        assert parse_body(text) == {"v": value}


@pytest.mark.parametrize("value", [1.0, [1, 2**53], [-(2**53), 1], {1: 2}, {"é": 1}, b"x", np.int64(1)])
def test_values_outside_the_subset_are_not_written(value):
    with pytest.raises(ValueError, match="no canonical form"):
        canonical({"v": value})


def test_text_that_is_not_unicode_is_bad_input():
    with pytest.raises(InputError, match="udcff"):
        canonical({"file": "a\udcff.csv"})


@pytest.mark.parametrize(
    "text",
    [
        "",
        "[]",
        "1",
        "null",
        '{"a":1,"a":1}',
        '{"b":1,"a":1}',
        '{"a": 1}',
        "{}\n",
        "\ufeff{}",
        '{"a":1.0}',
        '{"a":1e2}',
        '{"a":-0}',
        '{"a":NaN}',
        '{"a":[-Infinity]}',
        '{"a":9007199254740992}',
        '{"é":1}',
        '{"a":[true,-9007199254740992]}',
        '{"a":"\\ud800"}',
        '{"a":"\ud800"}',
        '{"a":"\\u0041"}',
        '{"a":"\\/"}',
        '{"a":"\\u001F"}',
        '{"a":' + "9" * 5000 + "}",
        '{"a":' + "[" * 32 + "]" * 32 + "}",
        "[" * 100_000,
    ],
    ids=lambda text: ascii(text[:24]),
)
def test_parse_body_is_strict(text):
    with pytest.raises(MalformedError):
        parse_body(text)


def test_the_deepest_body_is_read():
    text = '{"a":' + "[" * 31 + "]" * 31 + "}"
    assert canonical(parse_body(text)) == text


def test_a_body_that_would_fill_memory_is_refused():
    with pytest.raises(UndecidedError, match="brackets"):
        parse_body('{"a":[' + "[]," * 2**20 + "[]]}")


def test_fuzzed_bodies_are_canonical_or_malformed():
    seed = canonical({"a": [1, -20, [True, None]], "b": {"c": 'é\n"x'}, "d": 2**53 - 1}).encode()
    accepted = 0
    for data in mutations(seed, random.Random(2), 20_000):
        try:
            value = parse_body(data.decode(errors="surrogateescape"))
        except MalformedError:
            continue
        assert rfc8785.dumps(value) == data
        accepted += 1
    assert 100 < accepted < 10_000


def test_array_digest_depends_only_on_the_values_in_order():
    expected = hashlib.sha256(struct.pack("<4q", 1, -2, 3, 4)).hexdigest()
    grid = np.array([[1, -2], [3, 4]])
    for array in (grid, grid.astype(">i2"), np.asfortranarray(grid), [1, -2, 3, 4]):
        assert array_digest(array) == expected
    assert array_digest(np.empty((0, 3), int)) == hashlib.sha256().hexdigest()
    for array in (np.array([0.5]), np.array([2**63], np.uint64)):
        with pytest.raises(ValueError):
            array_digest(array)
