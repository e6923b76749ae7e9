"""A list or a table of angles, as people and spreadsheets write it."""

import csv
import itertools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tokenize import TokenError

import numpy as np

from opt_scope.errors import InputError
from opt_scope.findings import Change
from opt_scope.storage.importers.formats.numpy_files import npy_array
from opt_scope.storage.importers.metadata import AngleArray
from opt_scope.storage.importers.names import natural_key, words
from opt_scope.storage.importers.remarks import other_angles
from opt_scope.storage.input_options import AngleUnit
from opt_scope.storage.planes import MAX_FRAMES, unreadable
from opt_scope.text_files import read_text

_UNIT = r"°|deg(?:rees?|s)?|grad|rad(?:ians?|s)?"
_NUMBER = re.compile(rf"([-+]?(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:e[-+]?\d+)?)\s*(?:{_UNIT})?", re.IGNORECASE | re.ASCII)
_ANGLE_UNIT_CELL = re.compile(rf"(?i)\W*?(?:in )?(?:{_UNIT})\W*")
_NO_NUMBER = r"(?i:[-+]?(?:nan|inf(?:inity)?)|#?n/a|#(?:div/0!|value!|ref!|num!|name\?))"  # a failed reading or formula
_COMMENT = re.compile(rf"(?!{_NO_NUMBER})#|%|//|^\s*;(?=.*[^\W\d_]{{2}})|\s;\s*[^\W\d_]")
_QUOTED_CELL = re.compile(r'(?:^|(?<=[,;\t]))"(?:[^"]|"")*+"(?=[,;\t]|$)', re.MULTILINE)
_BREAK = "\x1e"  # stands for a line break within such a cell
_IMAGE_NAME = re.compile(r".+\.(?:tiff?|png|jpe?g|bmp)", re.IGNORECASE)
_ANGLE_WORDS = re.compile(r"angl|angul|winkel|theta|θ|phi|tilt|rot|\bdeg|\brad|°")
_ANGLE_TITLE = re.compile(rf"(?:angle|theta)s?[\W_]*(?:{_UNIT})?\W*", re.IGNORECASE)
_INDEX_WORDS = {"index", "idx", "view", "frame", "projection", "image", "number", "no", "nr", "n", "i"}
_PLAIN = str.maketrans({"−": "-", "–": "-", "º": "°", "\u200b": None, "“": '"', "”": '"'})


@dataclass(frozen=True, eq=False)
class AngleFile:
    angles_deg: np.ndarray
    unit: AngleUnit  # in the file
    images: list[str] | None  # the file that each angle belongs to, where the table names them


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]

    @cached_property
    def numeric(self) -> tuple[int, ...]:
        """The columns that hold a number, or should."""
        return tuple(
            at for at, cell in enumerate(self.cells) if _NUMBER.fullmatch(cell) or re.fullmatch(_NO_NUMBER, cell)
        )

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


def read_angle_file(path: Path, unit: AngleUnit | None = None, views: int | None = None) -> AngleFile:
    """The angles in a file. `views` tells a list that is wrapped over lines from a table."""
    if path.suffix.lower() == ".npy":
        return from_array(_read_npy(path), unit, path)
    text = unicodedata.normalize("NFKC", read_text(path).translate(_PLAIN))
    rows = _rows(text, path)
    columns = Counter(row.numeric for row in rows if row.numeric).most_common(1)
    if not columns:
        raise InputError(f"{path} holds no angles. Write one number per view, each on its own line.")
    numeric = columns[0][0]
    data = [row for row in rows if row.numeric]
    if len(numeric) > 1 and (listed := _as_list(data, views)):
        return _finish(listed, None, text, unit, path)
    first = next(index for index, row in enumerate(rows) if row.numeric == numeric)
    while first and rows[first - 1].numeric and len(rows[first - 1].cells) == len(rows[first].cells) > 2:
        first -= 1  # a row of the table with a cell that is wrong
    data = [row for row in rows[first:] if row.line <= data[-1].line]
    header, units = _header_and_units(text, rows[:first], data[0])
    _check_titled_column(rows[:first], data[0], path)
    data = [row for row in data if not (units and row.cells == units.cells)]
    column = _angle_column(data, numeric, header, units, path)
    data = _in_view_order([row for row in data if _holds_angle(row, column, header, path)], column, header)
    named = next((at for at, cell in enumerate(data[0].cells) if _IMAGE_NAME.fullmatch(cell)), None)
    images = None if named is None else [re.split(r"[/\\]", row.cell(named))[-1] for row in data]
    titles = [units.cell(column) if units else "", header[column] if header else ""]
    said = next((title for title in titles if _unit_named(title)), text)
    return _finish([row.cells[column] for row in data], images, said, unit, path)


def from_array(array: AngleArray, unit: AngleUnit | None, path: Path) -> AngleFile:
    """The angles that `path` holds as an array."""
    if not np.all(np.abs(array.values) < 1e9) or not np.ptp(array.values):
        raise InputError(
            f"The values of {array.name} in {path} are all the same, or are no angles.", *other_angles("In their place")
        )
    unit = unit or _unit(array.values, _unit_named(array.unit), path)
    return AngleFile(np.degrees(array.values) if unit == "radians" else array.values, unit, None)


def _read_npy(path: Path) -> AngleArray:
    try:
        array = npy_array(path)
    except (OSError, ValueError, SyntaxError, TokenError) as error:
        raise unreadable(path, error) from error
    if not 1 < math.prod(array.shape) == max(array.shape, default=0) <= MAX_FRAMES:
        raise InputError(f"{path} holds an array of the shape {array.shape}. Save one angle for each view.")
    return AngleArray("the array", array.values().ravel().astype(float), path.stem)


def _rows(text: str, path: Path) -> list[_Row]:
    lines = _QUOTED_CELL.sub(lambda cell: cell[0].replace("\n", _BREAK), text).split("\n")
    if len(lines) > 4 * MAX_FRAMES or sum(map(text.count, ",;\t ")) > 40 * MAX_FRAMES:
        raise InputError(f"{path} is too long for the limit of {MAX_FRAMES} views. Is it the right file?")
    kept = {}
    for number, line in zip(
        itertools.accumulate((1 + one.count(_BREAK) for one in lines), initial=1), lines, strict=False
    ):
        line = re.sub(rf"[\[\]{{}}{_BREAK}]", " ", _COMMENT.split(line, maxsplit=1)[0]).strip(" ")
        if line.strip() and not line.lower().lstrip('"').startswith("sep="):
            kept[number] = re.sub(rf"(?i)(?<=\d) ({_UNIT})\b|(?<=\d) (°)", r"\1\2", line)
    delimiter = _delimiter(list(kept.values()))
    rows = [_Row(number, _cells(line, delimiter)) for number, line in kept.items()]
    return [row for row in rows if any(row.cells)]


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(
            csv.reader([line.strip() if delimiter == " " else line], delimiter=delimiter, skipinitialspace=True)
        )
    except csv.Error:
        return [line]
    cells = [cell.strip().strip("'=\"").strip() for cell in cells]
    cells = [cell.rstrip(",:") for cell in cells] if delimiter != "," else cells
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _delimiter(lines: Sequence[str]) -> str:
    data = [line for line in lines if re.search(r"\d", line)]
    for delimiter in ";\t":
        if 2 * sum(delimiter in line.strip() for line in data) > len(data) or (
            data and all(line.rstrip(" ").endswith(delimiter) for line in data[len(data) // 2 :])
        ):
            return delimiter
    if any(_ANGLE_TITLE.fullmatch(title.strip()) for line in lines[:1] for title in line.split(",")[1:]):
        return ","
    with_comma = [line for line in data if "," in line]
    if 4 * len(with_comma) < len(data) or _has_decimal_commas(lines, data[len(data) // 2 :]):
        return " "
    return ","


def _has_decimal_commas(lines: Sequence[str], sample: Sequence[str]) -> bool:
    """A line such as 1,8 is one number, unless a header or a count down the first column shows that it is two."""
    if any(re.search(r'\d\.\d|"|,\S*,\S|[^\d\s],|,[^\d\s]', line) for line in sample):
        return False
    if not any(re.search(r"\d,\d", line) for line in sample):
        return False
    pairs = [re.fullmatch(r"([-+]?\d{1,9}),(\d+)", line.strip()) for line in lines if re.match(r"\s*[-+]?\d", line)]
    if not all(pairs) or any(len(pair[2]) > 1 and pair[2][0] == "0" for pair in pairs if pair):
        return True
    titles = lines[max(len(lines) - len(pairs) - 1, 0)].split(",")
    if len(titles) == 2 and words(titles[1]) and not _ANGLE_UNIT_CELL.fullmatch(titles[1]):
        return False
    counts = np.all(np.diff([int(pair[1]) for pair in pairs if pair]) == 1)
    return not (counts and 2 * len({pair[2] for pair in pairs if pair}) > len(pairs))


def _as_list(data: Sequence[_Row], views: int | None) -> list[str]:
    """All the numbers, if they stand on one line or run on over several."""
    bare = [row for row in data if len(row.numeric) >= len(row.cells) - 2 and row.numeric[-1] == len(row.cells) - 1]
    cells = [row.cells[column] for row in bare for column in row.numeric]
    alone = len(bare) == 1 and sum(row.numeric == bare[0].numeric for row in data) == 1
    return cells if alone or (len(cells) == views and len(bare) != views) else []


def _header_and_units(text: str, before: Sequence[_Row], first: _Row) -> tuple[list[str] | None, _Row | None]:
    """The row under the titles gives the units, if there is one."""
    above = "\n".join(text.split("\n")[: before[-1].line - 1]) if before else ""
    header = _header(above, before[:-1], first) if before else None
    if not header or not _holds_units(units := before[-1], header):
        return _header(text, before, first), None
    titled = [at for at, title in enumerate(header) if _ANGLE_WORDS.search(title.lower())]
    named = [at for at, cell in enumerate(units.cells) if _ANGLE_UNIT_CELL.fullmatch(cell)]
    if len(units.cells) < len(header) and titled and named:  # spaces cannot mark an empty cell
        units = _Row(units.line, [""] * (titled[0] - named[0]) + units.cells)
    return header, units


def _holds_units(row: _Row, above: list[str]) -> bool:
    if any(map(_ANGLE_UNIT_CELL.fullmatch, row.cells)):
        return True
    titles_angle, above_titles_angle = (_ANGLE_WORDS.search(" ".join(one).lower()) for one in (row.cells, above))
    return len(above) > 1 and bool(above_titles_angle) and not titles_angle


def _header(text: str, before: Sequence[_Row], first: _Row) -> list[str] | None:
    """The columns' titles: the row before the data, or a comment there."""
    candidates = [row.cells for row in reversed(before)]
    for line in reversed(text.split("\n")[: first.line - 1]):
        line = line.lstrip("#%/ ")
        candidates += [re.split(r"\s*[,;\t]\s*", line.strip()), re.split(r" +(?![(\[ ])", line.strip())]
    fitting = [cells for cells in candidates if len(cells) == len(first.cells) and any(cells)]
    wider = [row.cells for row in before[-1:] if len(row.cells) > len(first.cells) > 1]  # the last column is empty
    return next(iter(fitting + wider), None)


def _angle_column(
    data: Sequence[_Row], numeric: Sequence[int], header: list[str] | None, units: _Row | None, path: Path
) -> int:
    titled = [column for column in numeric if header and _ANGLE_WORDS.search(header[column].lower().replace("_", " "))]
    in_units = [column for column in numeric if units and _ANGLE_UNIT_CELL.fullmatch(units.cell(column))]
    titled = [column for column in titled if column in in_units] or in_units or titled
    if header and titled:
        measured = [column for column in titled if re.search("(?i)actual|measured|read|encoder", header[column])]
        return (measured or titled)[0]
    whole = [row for row in data if row.numeric == tuple(numeric)]
    steps = {column: np.diff([_value(row.cells[column]) for row in whole]) for column in numeric}
    varying = [column for column in numeric if steps[column].any()] or list(numeric[-1:])
    candidates = [column for column in varying if np.mean(steps[column] == 1) < 0.9] if len(varying) > 1 else varying
    if len(candidates) > 1:
        raise InputError(
            f"{path} has {len(numeric)} columns of numbers, and it is not clear which holds the angles. "
            "Add a first line that names the columns, and call that one 'angle'."
        )
    column = (candidates or varying)[-1]
    if header and {"time", "s", "ms"}.intersection(words(header[column])):
        raise InputError(f"{path} has a column of times, and none of angles. Add one, and call it 'angle'.")
    return column


def _check_titled_column(before: Sequence[_Row], first: _Row, path: Path) -> None:
    """A column that is called the angle must hold one from its first row on, or another would be taken for it."""
    for at, titles in enumerate(before):
        columns = [column for column, title in enumerate(titles.cells) if _ANGLE_TITLE.fullmatch(title)]
        if len(titles.cells) < 2 or len(columns) != 1 or titles.numeric:
            continue
        for row in (*before[at + 1 :], first):
            is_data = 0 in row.numeric and len(row.cells) <= len(titles.cells) and columns[0] > 0
            if (
                is_data
                and not _ANGLE_UNIT_CELL.fullmatch(row.cell(columns[0]))
                and (row is first or row.line == first.line - 1)
            ):
                _holds_angle(row, columns[0], None, path)


def _holds_angle(row: _Row, column: int, header: list[str] | None, path: Path) -> bool:
    if _NUMBER.fullmatch(row.cell(column)):
        return True
    if row.cells == header:
        return False
    raise InputError(f"Line {row.line} of {path} has '{row.cell(column):.40}' where an angle should be. Correct it.")


def _in_view_order(data: list[_Row], column: int, header: list[str] | None) -> list[_Row]:
    """A table that was sorted in a spreadsheet still has its views' numbers."""
    for index, title in enumerate(header or []):
        numbers_views = index != column and _INDEX_WORDS.issuperset(words(title) or ["?"])
        if numbers_views and len({row.cell(index) for row in data}) == len(data):
            numbers = np.array([_value(row.cell(index)) for row in data])
            if np.isnan(numbers).all():
                return sorted(data, key=lambda row: natural_key(row.cell(index)))
            if not np.isnan(numbers).any():
                return [data[at] for at in np.argsort(numbers)]
    return data


def _value(cell: str) -> float:
    number = _NUMBER.fullmatch(cell)
    return float(number[1].replace(",", ".")) if number else np.nan


def _finish(cells: list[str], images: list[str] | None, said: str, unit: AngleUnit | None, path: Path) -> AngleFile:
    values = np.array([_value(cell) for cell in cells])
    if not np.all(np.abs(values) < 1e9):
        raise InputError(f"{path} holds {cells[np.abs(values).argmax()]:.40}, which is no angle. Correct it.")
    if len(values) > 1 and not np.ptp(values):
        raise InputError(f"All the angles in {path} are {values[0]:g}. Give each view's angle, not the step.")
    unit = unit or _unit(values, _unit_named(said) or _unit_named(path.stem), path)
    return AngleFile(np.degrees(values) if unit == "radians" else values, unit, images)


def _unit_named(text: str) -> AngleUnit | None:
    found = {word for word in words(text) if re.fullmatch(_UNIT, word)} | set(re.findall("°", text))
    radians = {word for word in found if word.startswith("rad")}
    return None if bool(radians) == bool(found - radians) else "radians" if radians else "degrees"


def _unit(values: np.ndarray, named: AngleUnit | None, path: Path) -> AngleUnit:
    """Up to two turns in radians are too few degrees for a scan."""
    span, step = np.ptp(values), np.median(np.abs(np.diff(values))) if len(values) > 1 else 0
    if span < 13:
        fits: list[AngleUnit] = ["radians"]
    elif named == "radians":
        fits = ["radians"] if step < np.pi else []
    else:
        fits = ["degrees"] if named or (span >= 90 and (span <= 1500 or step > 30)) else []
    if len(values) < 2 or (fits and named in (None, *fits)):
        return named or fits[0]
    raise InputError(
        f"The angles in {path} run from {values.min():g} to {values.max():g}, which is "
        f"{f'odd for {named}' if named else 'neither a usual arc in degrees nor one in radians'}.",
        *(Change("angle-unit", unit, "To say which they are") for unit in ("degrees", "radians")),
    )
