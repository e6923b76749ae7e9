"""The one place that reads JSON, and checks it against a model."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Generic, TypeVar

from pydantic import BaseModel, ConfigDict, Field

from opt_scope.errors import InputError, require_version
from opt_scope.text_files import MAX_TEXT_BYTES, read_text, validated
from opt_scope.value_limits import TOO_DEEP, LimitError, require_within_limits

M = TypeVar("M", bound=BaseModel)


class Stored(BaseModel):
    """A table that opt-scope wrote. A later release may add keys.

    No value is converted, as "2" would be to 2, so the table itself is as safe to use as the model.
    """

    model_config = ConfigDict(extra="allow", strict=True, allow_inf_nan=False, defer_build=True)


class _Versioned(Stored):
    format_version: int = Field(ge=1)


@dataclass(frozen=True)
class JsonFile(Generic[M]):
    content: M
    table: dict[str, Any]  # as it stands in the file


def parse_json(text: str | bytes, *, storable: bool = True) -> Any:
    """It raises only ValueError. Another program's files may hold NaN in keys that are of no concern."""
    try:
        value = json.loads(text)
    except RecursionError:
        raise LimitError(TOO_DEEP) from None
    require_within_limits(value, storable=storable)
    return value


def read_json(
    path: Path, model: type[M], remedy: str, *, newest: int | None = None, max_bytes: int = MAX_TEXT_BYTES
) -> JsonFile[M]:
    """Or an InputError with the file, the key and the `remedy`. With `newest`, the file must state its version."""
    text = read_text(path, max_bytes)
    try:
        table = parse_json(text)
        version = validated(_Versioned, table).format_version if newest else None
    except ValueError as error:
        raise _damaged(path, error, remedy) from error
    if version and newest:
        require_version(version, newest, path)
    try:
        return JsonFile(validated(model, table), table)
    except InputError as error:
        raise _damaged(path, error, remedy) from error


def _damaged(path: Path, error: ValueError, remedy: str) -> InputError:
    why = " ".join(str(error).split()).rstrip(".")
    return InputError(f"{path} is damaged ({why}). {remedy}")
