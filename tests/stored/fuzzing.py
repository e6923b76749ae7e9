"""Seeded mutations of valid files, and the rule that each must be read or be refused with an InputError.

OPT_SCOPE_FUZZ=20 makes twenty times as many, and with other seeds.
"""

import copy
import json
import os
import random
import re
import traceback
from pathlib import Path

import tomli_w

from opt_scope.errors import InputError

EFFORT = int(os.environ.get("OPT_SCOPE_FUZZ", 1))

# Values as text, since no encoder would write some of them.
_IN_BOTH = (
    *("true", "0", "-1", "1", "3", "0.5", "-2.5", "99999", "1e8", "1e300", "-1e300", "1e-300", "1e999"),
    *("9" * 30, "9" * 400, "9" * 5000, '""', '"text"', '"7"', '"nan"', '"../x"', r'"a\u0000b"', f'"{"x" * 300}"'),
    *('"~nobody-here/x"', "[]", "{}", "[1]", "[[]]", '["a"]', "[{}]", "[" * 40 + "]" * 40, "[" * 3000 + "]" * 3000),
)
_IN_JSON = (*_IN_BOTH, "null", "NaN", "-Infinity", "[null]", r'"\ud800"', '{"a":' * 3000 + "1" + "}" * 3000)
_IN_TOML = (
    *_IN_BOTH,
    "nan",
    "-inf",
    "2020-01-01",
    "0x" + "f" * 5000,
    "{" + "a." * 5000 + "a=1}",
    "{a=" * 400 + "1" + "}" * 400,
)
_IN_TEXT = (
    *("", "0", "-1", "3", "0.5", "99999", "999999999", "1e8", "1e99", "1e300", "-1e300", "1e-99", "1e-300", "1e999"),
    *("nan", "inf", "null", "text", "1,5", "٣", "²", "9" * 30, "9" * 400, "9" * 5000, "[" * 3000, '"', "\0"),
)
_MARK, _REMOVED = "the mutated value", "removed"
_SPLICES = (
    b"\0",
    b"\xff",
    b"\xef\xbb\xbf",
    b"\r",
    b"\n",
    b'"',
    b"[",
    b"{",
    b"<",
    b",",
    b"-",
    b".",
    b"e9",
    b"999",
    b"\\",
)


def json_mutants(table, count):
    return _structural(table, count, _IN_JSON, json.dumps)


def toml_mutants(table, count):
    return _structural(table, count, _IN_TOML, tomli_w.dumps)


def journal_mutants(text, count):
    def dumps(lines):
        return "".join(json.dumps(line) + "\n" for line in lines)

    return _structural([json.loads(line) for line in text.splitlines()], count, _IN_JSON, dumps)


def number_mutants(text, count):
    """With one of the numbers in any text replaced."""
    changes = [(number, value) for number in re.finditer(r"-?\d+(\.\d+)?", text) for value in _IN_TEXT]
    for number, value in _some(changes, count):
        label = f"{text[max(number.start() - 20, 0) : number.start()]!r} then {value!r:.20}"
        yield label, (text[: number.start()] + value + text[number.end() :]).encode()


def byte_mutants(data, count):
    for seed in range(count * EFFORT):
        chance, changed = random.Random(seed), bytearray(data)
        for _ in range(chance.choice((1, 1, 2, 5))):
            start = chance.randrange(len(changed) + 1)
            stop = start + chance.choice((0, 1, 1, 1, 8, 100, len(changed)))
            piece = changed[start:stop]
            choices = (b"", piece * 2, bytes(len(piece)), chance.randbytes(len(piece)), chance.choice(_SPLICES))
            changed[start:stop] = chance.choice(choices)
        yield f"bytes with seed {seed}", bytes(changed)


def assert_survives(file, read, *mutants):
    """`read()` works with the file as it is, and with each mutant in its place it works or raises InputError."""
    read()
    original, failures, tried, refused = file.read_bytes(), {}, 0, 0
    for label, data in (mutant for kind in mutants for mutant in kind):
        file.write_bytes(data)
        tried += 1
        try:
            read()
        except InputError:
            refused += 1
        except Exception as error:
            place = [one for one in traceback.extract_tb(error.__traceback__) if "opt_scope" in one.filename][-1:]
            where = "".join(f"{Path(one.filename).name}:{one.lineno}" for one in place)
            failures.setdefault(f"{where} {type(error).__name__}", []).append(f"{label}: {error!s:.100}")
        assert file.read_bytes() == data, f"{label}: the file was overwritten"
    file.write_bytes(original)
    print(f"{file.name}: {tried} tried, {refused} refused, {sum(map(len, failures.values()))} failed")
    assert tried
    assert not failures, "\n".join(f"{where}, {len(all)} times: {all[:3]}" for where, all in failures.items())


def _structural(table, count, values, dumps):
    changes = [(keys, value) for keys in _places(table) for value in (*values, _REMOVED)]
    for keys, value in _some(changes, count):
        parent = changed = copy.deepcopy(table)
        for key in keys[:-1]:
            parent = parent[key]
        if value == _REMOVED:
            del parent[keys[-1]]
        else:
            parent[keys[-1]] = _MARK
        yield f"{'.'.join(map(str, keys))} = {value:.20}", dumps(changed).replace(f'"{_MARK}"', value).encode()


def _places(value, keys=()):
    """The keys that lead to each value. Of a list's items that have the same keys, the first and the last will do."""
    if isinstance(value, list):
        alike = {}
        for index, item in enumerate(value):
            alike.setdefault(tuple(item) if isinstance(item, dict) else (), []).append(index)
        inner = sorted({index for same in alike.values() for index in (same[0], same[-1])})
    else:
        inner = value if isinstance(value, dict) else ()
    for key in inner:
        yield (*keys, key)
        yield from _places(value[key], (*keys, key))


def _some(changes, count):
    return random.Random(EFFORT).sample(changes, min(count * EFFORT, len(changes)))
