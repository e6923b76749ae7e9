"""The metadata that ImSwitch writes at the end of a scan."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from opt_scope.codes import Code
from opt_scope.errors import InputError
from opt_scope.storage.importers.listing import entries
from opt_scope.storage.importers.remarks import Remarks, other_angles
from opt_scope.text_files import read_text

BITS = 12


def metadata_file(folder: Path) -> Path | None:
    return next((file for file in entries(folder)[::-1] if file.name.lower().endswith("metadata.json")), None)


def planned_angles(path: Path, remarks: Remarks) -> np.ndarray | None:
    """The angle of every planned view, by the number in its name. None if the file is another program's, or damaged."""
    try:
        metadata = _decoded(json.loads(read_text(path)))
        if "OPT" not in metadata:
            return None
        devices = {name: _decoded(entry) for name, entry in _decoded(metadata["OPT"]).items()}
        steps = np.array(_decoded(devices["scan"]["absSteps"]), dtype=float)
        turn = [
            entry["stepsPerTurn"] for entry in devices.values() if isinstance(entry, dict) and "stepsPerTurn" in entry
        ]
        with np.errstate(all="raise"):
            angles = 360 * steps / float(turn[-1])
        if angles.ndim == 1 and np.isfinite(angles).all() and np.ptp(angles):
            return angles
    except (InputError, ValueError, TypeError, LookupError, AttributeError, ArithmeticError, RecursionError):
        pass
    remarks.tell(
        Code.LOG_UNREADABLE,
        f"{path.name} is damaged, or lacks absSteps or stepsPerTurn, so its angles were not used.",
        *other_angles("If the scan was not one even turn"),
    )
    return None


def _decoded(value: Any) -> Any:
    """ImSwitch encodes its JSON twice."""
    return json.loads(value) if isinstance(value, str) and value.lstrip().startswith(("{", "[")) else value
