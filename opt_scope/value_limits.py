"""What no file may hold, whatever its model. Such values would break the code that checks, prints or saves them."""

import math
import re
from collections.abc import Sequence

MAX_DEPTH = 32  # of tables and lists. opt-scope itself writes fewer than ten
TOO_DEEP = f"tables or lists are nested more than {MAX_DEPTH} deep"

_MAX_DIGITS = 40  # enough for a 128-bit seed
_LARGEST_INTEGER = 10**_MAX_DIGITS
_SURROGATE = re.compile("[\ud800-\udfff]")  # half a character, which cannot be saved as UTF-8

Keys = Sequence[str | int]


class LimitError(ValueError):
    def __init__(self, problem: str, keys: Keys = ()) -> None:
        key = "".join(f"[{one + 1}]" if isinstance(one, int) else f".{one}" for one in keys).removeprefix(".")
        key = key.encode(errors="replace").decode()
        super().__init__(f"in '{key:.80}': {problem}" if key else problem)


def require_within_limits(value: object, keys: Keys = (), *, storable: bool = False) -> None:
    """`keys` lead to `value`. With `storable`, what cannot be saved as JSON again is refused too."""
    if len(keys) > MAX_DEPTH:
        raise LimitError(TOO_DEEP, keys)
    if isinstance(value, float):
        if storable and not math.isfinite(value):
            raise LimitError(f"{value} is not a finite number", keys)
    elif isinstance(value, int):
        if abs(value) >= _LARGEST_INTEGER:
            raise LimitError(f"the number has more than {_MAX_DIGITS} digits", keys)
    elif isinstance(value, str):
        if storable and _SURROGATE.search(value):
            raise LimitError("the text is not valid Unicode", keys)
    elif isinstance(value, dict):
        for key, inner in value.items():
            require_within_limits(key, keys, storable=storable)
            require_within_limits(inner, (*keys, key), storable=storable)
    elif isinstance(value, list):
        for index, inner in enumerate(value):
            require_within_limits(inner, (*keys, index), storable=storable)
