"""The figures of a bench's earlier checks, in one JSON file for each rig."""

from pathlib import Path
from typing import Annotated

import filelock
from pydantic import BaseModel, ConfigDict, Field, NaiveDatetime

from opt_scope.storage.durable import write_json
from opt_scope.storage.json_files import read_json
from opt_scope.storage.quantities import LARGEST_FLOAT32

FORMAT_VERSION = 1


class Check(BaseModel):
    model_config = ConfigDict(extra="allow", allow_inf_nan=False)

    date: NaiveDatetime  # of the scan, in local time
    inputs: list[str]
    folder: str  # of its report
    figures: dict[str, Annotated[float, Field(ge=-LARGEST_FLOAT32, le=LARGEST_FLOAT32)]]


class _History(BaseModel):
    checks: list[Check]


def read_history(path: Path) -> list[Check]:
    """The oldest first. There are none until the file exists."""
    if not path.exists():
        return []
    remedy = "It is left as it is. Restore it, or name another file as the history of checks."
    history = read_json(path, _History, remedy, newest=FORMAT_VERSION).content
    return sorted(history.checks, key=lambda check: check.date)


def add_check(path: Path, check: Check) -> list[Check]:
    """The history with this check, which takes the place of an earlier look at the same scan."""
    with filelock.FileLock(path.with_name(path.name + ".lock")):
        others = [one for one in read_history(path) if (one.inputs, one.date) != (check.inputs, check.date)]
        checks = sorted([*others, check], key=lambda one: one.date)
        write_json(path, {"format_version": FORMAT_VERSION, "checks": [one.model_dump(mode="json") for one in checks]})
    return checks
