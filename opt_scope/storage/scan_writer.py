"""Writing a scan folder. No frame is ever overwritten or deleted."""

import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Literal

import filelock
import numpy as np

from opt_scope.errors import InputError
from opt_scope.storage.durable import move, replacing, sync_folder, write_json
from opt_scope.storage.frame_file import write_frame_file
from opt_scope.storage.history import file_of, read_history
from opt_scope.storage.journal import Ended, Entry, JournalWriter, Positions, View
from opt_scope.storage.naming import unused
from opt_scope.storage.scan_description import FORMAT_VERSION, read_description
from opt_scope.storage.scan_layout import (
    CALIBRATION,
    DESCRIPTION,
    JOURNAL,
    frames_path,
    reference_path,
    set_aside_folder,
)

Status = Literal["running", "complete", "stopped", "failed"]


@dataclass(frozen=True, eq=False)
class ViewFrames:
    """One view as it was taken. `frames` are those that it was merged from, as (plane, exposure, row, column)."""

    image: np.ndarray
    exposures_ms: tuple[float, ...]  # as the camera took them, the shortest first
    frames: np.ndarray | None = None
    focus_offsets_um: tuple[float, ...] = ()


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Keep other programs from writing the scan in `path`. The system frees the lock if this program is killed."""
    lock = filelock.FileLock(path / "scan.lock", timeout=0)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise InputError(f"Another program is writing the scan in {path}. Let it finish, or stop it.") from None
    try:
        yield
    finally:
        lock.release()


def create_scan(path: Path, description: dict[str, Any], calibration: Path | None) -> None:
    path.mkdir(parents=True, exist_ok=True)
    if calibration:
        _copy(calibration, path / CALIBRATION)
    write_json(path / DESCRIPTION, {"format_version": FORMAT_VERSION, "status": "running", "reason": "", **description})
    sync_folder(path.parent)


class ScanWriter:
    """Adds to a scan that `create_scan` made. It first verifies the frames, and mends the journal from them."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.description = read_description(path)
        self.history = read_history(path, verify=True)
        self._journal, self._lock = JournalWriter(path / JOURNAL), threading.Lock()
        for entry in self.history.recovered:
            self._journal.append(entry)

    def close(self) -> None:
        self._journal.close()

    def set_status(self, status: Status, reason: str = "") -> None:
        self.description |= {"status": status, "reason": reason}
        # A viewer that holds the file open on Windows must not end a scan. The journal says what is done.
        with suppress(PermissionError):
            write_json(self.path / DESCRIPTION, self.description)

    def set_started(self) -> None:
        """A time point starts once its wait is over."""
        self.description["started_s"] = time.time()
        self.set_status("running")

    def record(self, entry: Entry) -> None:
        with self._lock:
            self._journal.append(entry)
            self.history.add(entry)
        if isinstance(entry, Ended):
            self.description["ended"] = [asdict(one) for one in self.history.ended.values()]
            self.set_status("running")

    def save_view(self, view: View, shot: ViewFrames) -> View:
        """As a further attempt, if there is a sound one already. The frame carries all that the journal needs."""
        history = self.history
        before = history.views.get(view.channel, {}).get(view.view)
        lost = (one.attempt for one in history.lost if (one.channel, one.view) == (view.channel, view.view))
        view = replace(view, attempt=before.attempt + 1 if before else max(lost, default=1))
        own = {key: value for key, value in asdict(view).items() if key not in ("file_bytes", "checksum")}
        if shot.frames is not None:
            how = {"exposures_ms": shot.exposures_ms, "focus_offsets_um": shot.focus_offsets_um}
            path = _vacated(frames_path(self.path, view.channel, view.view, view.attempt))
            write_frame_file(path, shot.frames, own | how)
        state = {"positions": history.positions, "prepared": history.prepared}
        path = _vacated(file_of(self.path, view))
        checksum = write_frame_file(path, shot.image, own | {key: one and asdict(one) for key, one in state.items()})
        self.record(view := replace(view, file_bytes=path.stat().st_size, checksum=checksum))
        return view

    def save_reference(self, channel: str, kind: str, image: np.ndarray, **metadata: Any) -> str:
        """Returns its checksum."""
        path = _vacated(reference_path(self.path, channel, kind))
        return write_frame_file(path, image, {"channel": channel, **metadata})

    def adopt_preparation(self, earlier: Path, positions: Positions | None = None) -> None:
        """Take over the references and exposures of an earlier time point or height, and by default its positions."""
        history = read_history(earlier)
        if not (history.positions and history.prepared):
            raise InputError(f"{earlier / JOURNAL} is lost, so the scan cannot go on. Restore it from a copy.")
        for file in earlier.glob("references/*/*.tif"):
            if file.stem != "pilots":
                _copy(file, _vacated(self.path / file.relative_to(earlier)))
        self.record(positions or history.positions)
        self.record(replace(history.prepared, heights_um=()))


def _vacated(file: Path) -> Path:
    """Ready to be written. A file that has the name, being damaged or left over from a crash, is set aside."""
    if file.exists():
        set_aside_folder(file).mkdir(exist_ok=True)
        move(file, unused(set_aside_folder(file) / file.stem, file.suffix))
    elif not file.parent.is_dir():
        file.parent.mkdir(parents=True)
        for folder in file.parents[1:4]:
            sync_folder(folder)
    return file


def _copy(source: Path, target: Path) -> None:
    with source.open("rb") as original, replacing(target) as copy:
        shutil.copyfileobj(original, copy)
