"""The geometry file: a CSV with one row for each view of each channel, which a spreadsheet can edit and save."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import fields
from pathlib import Path

import numpy as np
from pydantic import Field, ValidationError

from opt_scope.errors import InputError, require_version
from opt_scope.geometry import Geometry
from opt_scope.storage.durable import replacing
from opt_scope.storage.json_files import Stored
from opt_scope.text_files import read_text

FORMAT_VERSION = 1

_POSE = tuple(field.name for field in fields(Geometry))
_NEEDED = ("channel", "view", *_POSE)
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_PLAIN_NAME = re.compile(r"(?!(true|false)$)[a-z]([a-z_ -]*[a-z])?", re.IGNORECASE)


class Pose(Stored):
    """Of one view, here and in report.json. Only a damaged file passes the bounds."""

    angle_deg: float = Field(ge=-1e12, le=1e12)
    tip_deg: float = Field(ge=-1e6, le=1e6)
    roll_deg: float = Field(ge=-1e6, le=1e6)
    du_px: float = Field(ge=-1e6, le=1e6)
    dv_px: float = Field(ge=-1e6, le=1e6)


def write_geometry(path: Path, geometries: Mapping[str, Geometry]) -> None:
    """Save each channel's poses, by the channel's name. Views count from 0, in the input's order."""
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow([*_NEEDED, "format_version"])
    for name, geometry in geometries.items():
        # Without the apostrophe, a spreadsheet takes Oct4 for a date, 007 for a number and =A1 for a formula.
        cell = name if _PLAIN_NAME.fullmatch(name) else f"'{name}"
        for view, pose in enumerate(zip(*(getattr(geometry, key) for key in _POSE), strict=True)):
            table.writerow([cell, view, *(f"{value:z.6f}" for value in pose), FORMAT_VERSION])
    with replacing(Path(path)) as file:
        file.write(text.getvalue().encode("utf-8-sig"))


def read_geometry(path: Path) -> dict[str, Geometry]:
    """Each channel's poses, by name. Rows and columns may be in any order, and other columns are ignored."""
    channels: dict[str, dict[int, list[float]]] = {}
    for line, row in _rows(Path(path)):
        place = f"{path}, line {line}"
        if row.get("format_version"):
            require_version(_number(row, "format_version", place), FORMAT_VERSION, place)
        if missing := [key for key in _NEEDED if key not in row]:
            raise _lacks(path, missing)
        name, view = row["channel"].removeprefix("'"), _number(row, "view", place)
        poses = channels.setdefault(name, {})
        if view < 0 or not view.is_integer() or view in poses:
            raise InputError(f"{place}: view {row['view']} of '{name}' is wrong. Number the views from 0, each once.")
        pose = {key: _number(row, key, place) for key in _POSE}
        try:
            Pose.model_validate(pose)
        except ValidationError as error:
            key = str(error.errors()[0]["loc"][0])
            raise InputError(f"{place}: {key} of view {view:.0f} is {pose[key]:g}. Correct that cell.") from error
        poses[int(view)] = list(pose.values())
    if not channels:
        raise InputError(f"{path} holds no poses. Start from the geometry.csv that lies beside a volume.")
    return {name: _in_order(poses, name, path) for name, poses in channels.items()}


def _rows(path: Path) -> Iterator[tuple[int, dict[str, str]]]:
    """Each row below the header that is neither empty nor a comment, with its line number."""
    text = unicodedata.normalize("NFC", read_text(path))
    lines = text.split("\n")
    start, delimiter, header = _find_header(lines, path)
    table = csv.reader(io.StringIO("\n".join(lines[start + 1 :])), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in table:
            cells, line = [cell.strip() for cell in row], start + 1 + table.line_num
            if not any(cells) or cells[0].startswith("#"):
                continue
            if any(cells[len(header) :]):
                raise InputError(
                    f"{path}, line {line} has more cells than the header. "
                    "With decimal commas, separate the cells with semicolons."
                )
            yield line, dict(zip(header, cells + [""] * len(header), strict=False))
    except csv.Error as error:
        raise InputError(f"{path} is not a valid table: {error}. Save it as CSV.") from error


def _find_header(lines: list[str], path: Path) -> tuple[int, str, list[str]]:
    """The header's index, its delimiter and its column names. A title may stand above it."""
    missing = list(_NEEDED)
    for index, line in enumerate(lines[:50]):
        for delimiter in ",;\t|":
            header = [re.sub(r"[\W_]+", "_", cell.lower()).strip("_") for cell in line.split(delimiter)]
            missing = min(missing, [key for key in _NEEDED if key not in header], key=len)
            if not missing or "format_version" in header:  # a later version may have other columns
                if twice := [key for key in _NEEDED if header.count(key) > 1]:
                    raise InputError(f"{path} has two columns named {twice[0]}. Rename or delete one.")
                return index, delimiter, header
    raise _lacks(path, missing)


def _lacks(path: Path, missing: list[str]) -> InputError:
    return InputError(
        f"{path} has no column named {', '.join(missing)}. "
        "Start from the geometry.csv that lies beside a volume, and save it as CSV."
    )


def _number(row: Mapping[str, str], key: str, place: str) -> float:
    text = unicodedata.normalize("NFKC", row[key]).replace("−", "-")
    value = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan
    if not math.isfinite(value):
        raise InputError(f"{place}: {key} is {row[key]!r:.40}. Type a plain number there.")
    return value


def _in_order(poses: Mapping[int, list[float]], name: str, path: Path) -> Geometry:
    for view in range(len(poses)):
        if view not in poses:
            raise InputError(f"{path} has no row for view {view} of '{name}'. Give every view, counted from 0.")
    return Geometry(*np.array([poses[view] for view in range(len(poses))]).T)
