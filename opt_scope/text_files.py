"""The one place that reads what people type: text in any usual encoding, and TOML checked against a model."""

import codecs
import contextlib
import difflib
import locale
import re
import tomllib
import typing
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, field_validator, model_validator

from opt_scope.errors import InputError

MAX_TEXT_BYTES = 16 * 2**20

_COMMENT_OR_STRING = r"""#[^\n]*|"{3}(?s:\\.|[^\\])*?"{3}|'{3}(?s:.)*?'{3}|"(?:\\.|[^"\\\n])*"|'[^'\n]*'"""
# What TOML refuses, but can only be meant one way: True, the quotes and dashes of a word processor, odd spaces.
_SLIP = re.compile(
    rf"(?P<kept>{_COMMENT_OR_STRING})|[“„](?P<quoted>[^“”\"\n]*)[”“\"]|[‘‚](?P<literal>[^‘’'\n]*)[’‘']"
    r"|\b(?P<flag>(?i:true|false))\b(?![ \t]*[=.])|(?P<minus>[−–])|[^\S\n]|\u200b"
)
# In double quotes, the backslashes of C:\new\table.csv make a line feed and a tab, and TOML sees nothing wrong.
_MANGLED_PATH = re.compile(r"(?s)^(?:[A-Za-z]:|\.\.?|\\[\w.-]+)[\b\t\n\f\r]\w|[\b\t\n\f\r].*\.[A-Za-z]{3,4}\Z|[\b\f]")
_BACKSLASHES = (
    "In double quotes, a backslash starts an escape. Write the path in single quotes, as in 'C:\\data\\scan', or with "
    "forward slashes."
)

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
    """The text of a file in UTF-8, UTF-16, UTF-32 or a Windows code page, with LF line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(data) > MAX_TEXT_BYTES:
        raise InputError(f"{path} is over the limit of {MAX_TEXT_BYTES >> 20} MiB for text. Is it the right file?")
    return re.sub(r"\r{1,2}\n|\r", "\n", decode(data).replace("\ufeff", "").rstrip("\0\x1a"))


def load_toml(path: Path, model: type[M]) -> M:
    """Read a TOML file and check it against `model`."""
    text = _SLIP.sub(_as_meant, read_text(path))
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}. {_remedy(text, str(error))}") from error
    for key, value in _strings(table):
        if _MANGLED_PATH.search(value):
            raise InputError(f"{path}: the path in '{key}' reads as {value!r:.80}. {_BACKSLASHES}")
    return validated(model, table, str(path))


def validated(model: type[M], table: Any, source: str) -> M:
    """`table` as a `model`, or an InputError that names `source` and every wrong key."""
    try:
        return model.model_validate(table)
    except ValidationError as error:
        problems = [_describe(problem) for problem in error.errors()]
        raise InputError(f"{source}: " + "\n  ".join(problems)) from error


def _as_meant(found: re.Match[str]) -> str:
    kind = found.lastgroup or "space"
    text = found[kind] if found.lastgroup else ""
    meant = {"kept": text, "quoted": f'"{text}"', "literal": f"'{text}'", "flag": text.lower(), "minus": "-"}
    return meant.get(kind, " ")


def _remedy(text: str, problem: str) -> str:
    if not (place := re.search(r"at line (\d+)|at end of document", problem)):
        return "Is it the right file?"
    line = (text.split("\n")[int(place[1]) - 1] if place[1] else text.rstrip().rpartition("\n")[2]).strip()[:200]
    value = line.partition("=")[2].partition("#")[0].strip()
    if "\\" in value and "'" not in value:
        remedy = _BACKSLASHES
    elif re.fullmatch(r"[-+]?\d+,\d+", value):
        remedy = f"Write a decimal point, as in {value.replace(',', '.')}."
    elif value.lower() in ("yes", "no", "on", "off"):
        remedy = "Write true or false, or put a word in quotes."
    elif re.fullmatch(r"[^\W\d][^\"']*", value):
        remedy = f'Put text in quotes, as in "{value}".'
    else:
        remedy = "Correct it."
    return f"The line is: {line}\n{remedy}"


def _strings(value: Any, key: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(value, str):
        yield key, value
    elif isinstance(value, dict | list):
        for name, inner in value.items() if isinstance(value, dict) else ((key, one) for one in value):
            yield from _strings(inner, name)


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


def decode(data: bytes) -> str:
    """Text in the encoding that it is marked with, or else in the first that fits."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if b"\0" in data[:2]:  # UTF-16 without its mark
        return data.decode("utf-16-be" if data[0] == 0 else "utf-16-le", "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:  # a file that was edited in two programs can have lines in both of their encodings
        return "".join(map(_decode_line, data.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True)))


def _decode_line(line: bytes) -> str:
    for encoding in ("utf-8", locale.getencoding()):  # on Windows, the computer's own code page
        with contextlib.suppress(UnicodeDecodeError):
            return line.decode(encoding)
    return line.decode("cp1252", "replace")
