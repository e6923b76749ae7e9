"""journal.jsonl: all that a scan has done, one JSON line each, on the disk before anything else learns of it."""

import json
import os
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Annotated, Literal, get_args

from pydantic import Field, FiniteFloat, NonNegativeInt, TypeAdapter

from opt_scope.findings import Finding
from opt_scope.storage.json_files import parse_json
from opt_scope.storage.planes import MAX_FRAMES
from opt_scope.storage.quantities import Angle, Gamma, Micrometres, Timestamp

Reason = Literal["enough", "resolution", "views", "time", "light"]  # for which a channel takes no more views

# The bounds are checked when an entry is read.
_XY = Annotated[tuple[Micrometres, ...], Field(min_length=2, max_length=2)]
_Orbit = Annotated[tuple[_XY, ...], Field(min_length=2, max_length=2)]
_Exposure = Annotated[float, Field(ge=0, le=1e7)]
_Seconds = Annotated[float, Field(ge=0, le=1e12)]
_Count = Annotated[int, Field(ge=0, le=MAX_FRAMES)]

_MAX_LINE_BYTES = 2**20


@dataclass(frozen=True)
class Positions:
    """Where the stages are while the specimen is in view. The journal's last entry of this kind holds."""

    xy_um: _XY | None = None
    focus_um: Micrometres | None = None  # before a channel's offset
    lift_um: Micrometres | None = None
    orbit_um: _Orbit | None = None  # added to xy_um, times the angle's cosine and sine
    axis_focus_um: Micrometres | None = None  # the focus that puts the focal plane on the axis, where that was measured
    focus_nears: Annotated[int, Field(ge=-1, le=1)] = 1  # -1 if a growing focus moves that plane away from the camera

    def focused_at_um(self, offset_um: float = 0.0) -> float | None:
        """How far the focal plane lies from the axis, toward the camera, with a channel's offset."""
        if self.focus_um is None or self.axis_focus_um is None:
            return None
        return (self.focus_um + offset_um - self.axis_focus_um) * self.focus_nears


@dataclass(frozen=True)
class Prepared:
    """Preparation is over, and the references are saved."""

    exposure_ms: dict[str, _Exposure]
    focused_at_um: dict[str, Micrometres | None] = field(default_factory=dict)  # as in Positions, by channel
    heights_um: tuple[Micrometres, ...] = ()  # the lift's positions for a tall specimen. The first is this scan's own
    references: dict[str, dict[str, str]] = field(default_factory=dict)  # their checksums, by channel and kind
    gamma: dict[str, Gamma] = field(default_factory=dict)  # where finding the exposure showed one


@dataclass(frozen=True)
class View:
    channel: str
    view: _Count
    commanded_deg: Angle
    read_back_deg: Angle
    time_s: Timestamp
    exposure_ms: _Exposure
    file_bytes: NonNegativeInt = 0
    attempt: Annotated[int, Field(ge=1, le=9999)] = 1
    light_s: _Seconds = 0.0  # as in Lit, up to this view
    checksum: str | None = None


@dataclass(frozen=True)
class Lit:
    """How long each channel's lamp has shone on the specimen in this scan so far."""

    light_s: dict[str, _Seconds]


@dataclass(frozen=True)
class Ended:
    """A channel has all the views that it will get, where the protocol left their number open or set a limit."""

    channel: str
    views: _Count
    reason: Reason


@dataclass(frozen=True)
class Checked:
    """A channel is whole, and its first view has been taken again."""

    channel: str
    measured: dict[str, FiniteFloat] = field(default_factory=dict)


Entry = Positions | Prepared | View | Lit | Ended | Checked | Finding

_READERS: dict[str, TypeAdapter[Entry]] = {kind.__name__.lower(): TypeAdapter(kind) for kind in get_args(Entry)}


def as_entry(kind: str, table: object) -> Entry | None:
    """None if the table is no such entry."""
    try:
        return _READERS[kind].validate_python(table)
    except (ValueError, LookupError, TypeError, AttributeError):
        return None


def read_journal(path: Path) -> list[Entry]:
    """The sound entries."""
    return list(filter(None, read_lines(path)))


def read_lines(path: Path) -> list[Entry | None]:
    """None stands for a line that a crash tore, or that holds a bad value."""
    if not path.exists():
        return []
    with path.open("rb") as file:
        return [_as_line(line) for line in iter(partial(file.readline, _MAX_LINE_BYTES), b"")]


def _as_line(line: bytes) -> Entry | None:
    try:
        table = parse_json(line)
    except ValueError:
        return None
    return as_entry(str(table.get("kind")), table) if isinstance(table, dict) else None


class JournalWriter:
    def __init__(self, path: Path) -> None:
        self._torn = path.exists() and path.read_bytes()[-1:] not in (b"", b"\n")
        self._file = path.open("ab", buffering=0)

    def append(self, entry: Entry) -> None:
        line = json.dumps({"kind": type(entry).__name__.lower(), **asdict(entry)}, allow_nan=False) + "\n"
        data = (b"\n" if self._torn else b"") + line.encode()
        self._torn = True
        while data:
            data = data[self._file.write(data) :]
        os.fsync(self._file.fileno())
        self._torn = False

    def close(self) -> None:
        self._file.close()
