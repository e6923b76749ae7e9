"""The one place that reads what people type: text in any usual encoding, and TOML checked against a model."""

import codecs
import difflib
import tomllib
import typing
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, field_validator, model_validator

from opt_scope.errors import InputError

MAX_TEXT_BYTES = 16 * 2**20

M = TypeVar("M", bound=BaseModel)


class Section(BaseModel):
    """A table of a settings file. It is frozen, refuses unknown keys, and takes a choice in any letter case."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _tidy(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        fields = cls.model_fields
        if cls.model_config["extra"] == "forbid":
            for key in table:
                if key not in fields:
                    raise ValueError(f"unknown key '{key}'. {suggest(str(key), list(fields))}")
        return {
            key: _as_choice(value, fields[key].annotation) if key in fields else value for key, value in table.items()
        }


class VersionedFile(Section):
    """The top table of a file that users keep."""

    format_version: int = 1

    @field_validator("format_version")
    @classmethod
    def _known(cls, version: int) -> int:
        newest = cls.model_fields["format_version"].default
        if not 1 <= version <= newest:
            raise ValueError(f"this opt-scope reads versions up to {newest}, not {version}. Upgrade opt-scope")
        return version


def suggest(word: str, known: list[str]) -> str:
    """The remedy for a word that is not among `known`."""
    close = difflib.get_close_matches(word.lower(), known, n=1)
    return f"Did you mean '{close[0]}'?" if close else f"Choose from: {', '.join(known) or '(none)'}."


def read_text(path: Path) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with LF line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_TEXT_BYTES >> 20} MiB for text. Is it the right file?")
    return _decode(data).replace("\r\n", "\n").replace("\r", "\n")


def load_toml(path: Path, model: type[M]) -> M:
    """Read a TOML file and check it against `model`."""
    try:
        table = tomllib.loads(read_text(path))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct that line.") from error
    return validated(model, table, str(path))


def validated(model: type[M], table: Any, source: str) -> M:
    """`table` as a `model`, or an InputError that names `source` and every wrong key."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        problems = [_describe(problem) for problem in error.errors()]
        raise InputError(f"{source}: " + "\n  ".join(problems)) from error


def _describe(problem: Mapping[str, Any]) -> str:
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in problem["loc"]).lstrip(".")
    if problem["type"] == "missing":
        return f"the key '{key}' is missing. Add it."
    if problem["type"] == "value_error":
        message = problem["msg"].removeprefix("Value error, ")
    else:
        message = f"{problem['msg'].replace('Input should', 'it should')}, not {problem['input']!r:.60}."
    return f"in '{key}': {message}" if key else message


def _as_choice(value: Any, annotation: Any) -> Any:
    if not isinstance(value, str):
        return value
    for option in (annotation, *typing.get_args(annotation)):
        if typing.get_origin(option) is Literal:
            for choice in typing.get_args(option):
                if isinstance(choice, str) and choice.lower() == value.strip().lower():
                    return choice
    return value


def _decode(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if b"\0" in data[:2]:  # UTF-16 without its mark
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")
