"""Names for new files and folders."""

import itertools
import re
from collections.abc import Collection
from pathlib import Path

from opt_scope.errors import InputError
from opt_scope.storage.scan_layout import scan_that_holds
from opt_scope.system import require_usable_path

_NOT_IN_NAMES = re.compile(r'[\x00-\x1f<>:"/\\|?*]')
_LONGEST = 80


def unused(path: Path, ending: str = "", taken: Collection[Path] = ()) -> Path:
    """`path` with its ending, or if that is taken, with the first free number after its name: "embryo 7 (2)"."""
    numbers = itertools.chain([""], (f" ({number})" for number in itertools.count(2)))
    paths = (path.parent / f"{path.name}{number}{ending}" for number in numbers)
    return next(one for one in paths if not (one.exists() or one in taken))


def as_name(text: str) -> str:
    """Free text as the name of one folder."""
    return _NOT_IN_NAMES.sub("-", " ".join(text.split()))[:_LONGEST].strip(". ")


def require_output_path(path: Path) -> None:
    """Refuse a new folder or file that the system would refuse later, or that would lie among a scan's frames."""
    require_usable_path(path)
    if scan := scan_that_holds(path):
        raise InputError(f"{path} lies among the frames of the scan {scan}. Choose a place outside them.")
