"""journal.jsonl: all that a scan has done, one JSON line each, on the disk before anything else learns of it."""

import contextlib
import json
import os
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Literal, get_args

from pydantic import TypeAdapter

from opt_scope.findings import Finding

Reason = Literal["enough", "resolution", "views", "time", "light"]  # for which a channel takes no more views


@dataclass(frozen=True)
class Positions:
    """Where the stages are while the specimen is in view. The journal's last entry of this kind holds."""

    xy_um: tuple[float, ...] | None = None
    focus_um: float | None = None  # before a channel's offset
    lift_um: float | None = None
    orbit_um: tuple[tuple[float, ...], ...] | None = None  # added to xy_um, times the angle's cosine and sine
    axis_focus_um: float | None = None  # the focus that puts the focal plane on the axis, where that was measured
    focus_nears: int = 1  # -1 if a growing focus moves that plane away from the camera

    def focused_at_um(self, offset_um: float = 0.0) -> float | None:
        """How far the focal plane lies from the axis, toward the camera, with a channel's offset."""
        if self.focus_um is None or self.axis_focus_um is None:
            return None
        return (self.focus_um + offset_um - self.axis_focus_um) * self.focus_nears


@dataclass(frozen=True)
class Prepared:
    """Preparation is over, and the references are saved."""

    exposure_ms: dict[str, float]
    focused_at_um: dict[str, float | None] = field(default_factory=dict)  # as in Positions, by channel
    heights_um: tuple[float, ...] = ()  # the lift's positions for a tall specimen. The first is this scan's own
    references: dict[str, dict[str, str]] = field(default_factory=dict)  # their checksums, by channel and kind


@dataclass(frozen=True)
class View:
    channel: str
    view: int
    commanded_deg: float
    read_back_deg: float
    time_s: float  # since 1970
    exposure_ms: float
    file_bytes: int = 0
    attempt: int = 1
    light_s: float = 0.0  # as in Lit, up to this view
    checksum: str | None = None


@dataclass(frozen=True)
class Lit:
    """How long each channel's lamp has shone on the specimen in this scan so far."""

    light_s: dict[str, float]


@dataclass(frozen=True)
class Ended:
    """A channel has all the views that it will get, where the protocol left their number open or set a limit."""

    channel: str
    views: int
    reason: Reason


@dataclass(frozen=True)
class Checked:
    """A channel is whole, and its first view has been taken again."""

    channel: str
    measured: dict[str, float] = field(default_factory=dict)


Entry = Positions | Prepared | View | Lit | Ended | Checked | Finding

_READERS: dict[str, TypeAdapter[Entry]] = {kind.__name__.lower(): TypeAdapter(kind) for kind in get_args(Entry)}


def as_entry(kind: str, table: object) -> Entry | None:
    """None if the table is no such entry."""
    try:
        return _READERS[kind].validate_python(table)
    except (ValueError, LookupError, TypeError, AttributeError):
        return None


def read_journal(path: Path) -> list[Entry]:
    """The whole entries. A line that a crash tore is dropped."""
    entries = []
    for line in path.read_bytes().splitlines() if path.exists() else []:
        with contextlib.suppress(ValueError, LookupError, TypeError, AttributeError):
            table = json.loads(line)
            entries.append(as_entry(table.pop("kind"), table))
    return list(filter(None, entries))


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
