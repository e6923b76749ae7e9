"""notes.json: what the operator wrote about a scan. It is the one file of a scan that may be changed later."""

from pathlib import Path
from typing import Any

from opt_scope.storage.durable import write_json
from opt_scope.storage.json_files import read_json
from opt_scope.text_files import VersionedFile

_NAME = "notes.json"


class Notes(VersionedFile):
    specimen: str = ""
    notes: str = ""


def read_notes(folder: Path) -> Notes:
    if not (file := folder / _NAME).is_file():
        return Notes()
    return read_json(file, Notes, "Correct it, or delete it.").content


def notes_of_scan(folder: Path, description: dict[str, Any]) -> Notes:
    """A time point that has none of its own has those of its time-lapse."""
    notes = read_notes(folder)
    if notes == Notes() and description["protocol"].get("time_lapse"):
        return read_notes(folder.resolve().parent)
    return notes


def write_notes(folder: Path, notes: Notes) -> None:
    read_notes(folder)  # one that cannot be read is not overwritten
    write_json(folder / _NAME, notes.model_dump())
