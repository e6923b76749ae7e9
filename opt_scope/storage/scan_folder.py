"""The scan folder: `scan.json`, `journal.jsonl`, `raw/<channel>/` and `references/<channel>/`."""

import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np
import tifffile

from opt_scope.storage.channel import Channel
from opt_scope.storage.durable import replacing, write_json
from opt_scope.storage.tiff_frames import TiffFrames

FORMAT_VERSION = 1


@dataclass(frozen=True)
class ViewRecord:
    channel: str
    view: int
    commanded_deg: float
    read_back_deg: float
    time_s: float
    exposure_ms: float


class ScanWriter:
    def __init__(self, path: Path, description: dict[str, Any]) -> None:
        self.path = path
        self._description = {"format_version": FORMAT_VERSION, **description}
        self.finish("running")

    def finish(self, status: Literal["running", "complete", "stopped", "failed"], reason: str = "") -> None:
        write_json(self.path / "scan.json", self._description | {"status": status, "reason": reason})

    def save_reference(self, channel: str, kind: str, image: np.ndarray) -> None:
        _save(self.path / "references" / channel / f"{kind}.tif", image)

    def save_view(self, record: ViewRecord, frame: np.ndarray) -> None:
        _save(self.path / "raw" / record.channel / f"{record.view:06d}.tif", frame)
        with (self.path / "journal.jsonl").open("a", encoding="utf-8") as journal:
            journal.write(json.dumps(asdict(record)) + "\n")
            journal.flush()
            os.fsync(journal.fileno())


def is_scan_folder(path: Path) -> bool:
    return (path / "scan.json").is_file()


def read_scan(path: Path) -> list[Channel]:
    """The channels that have views, in the order in which they were taken."""
    description = json.loads((path / "scan.json").read_bytes())
    records = [ViewRecord(**json.loads(line)) for line in (path / "journal.jsonl").read_bytes().splitlines()]
    sign = 1 if description["rig"]["rotation"]["near_side_moves"] == "right" else -1
    modes = {channel["name"]: channel["mode"] for channel in description["protocol"]["channels"]}
    channels = []
    for name in dict.fromkeys(record.channel for record in records):
        views = [record for record in records if record.channel == name]
        files = {kind: path / "references" / name / f"{kind}.tif" for kind in ("dark", "flat", "background")}
        references: dict[str, Any] = {kind: tifffile.imread(file) for kind, file in files.items() if file.exists()}
        channels.append(
            Channel(
                name,
                TiffFrames([path / "raw" / name / f"{record.view:06d}.tif" for record in views]),
                sign * np.array([record.read_back_deg for record in views]),
                modes[name],
                np.array([record.time_s for record in views]),
                pixel_size_um=description["pixel_size_um"],
                full_scale=description["full_scale"],
                **references,
            )
        )
    return channels


def _save(path: Path, image: np.ndarray) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as file:
        tifffile.imwrite(file, image, photometric="minisblack")
