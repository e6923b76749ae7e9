"""What file names say: their order, what they hold, and which view, channel, position and angle each is."""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from opt_scope.errors import InputError
from opt_scope.storage.importers.remarks import some

_NUMBER = re.compile(r"(\d+(?:\.\d+)?)", re.ASCII)
_ROLES = {
    "dark": r"dark(?:s|fields?|frames?|images?|current)?",
    "flat": r"flat(?:s|fields?|frames?|images?)?",
    "background": r"backgrounds?|bg|bkgd?",
    "hot": r"hot(?:pix|pixels?)?|bad ?pixels?",
    "result": r"rec|recons?|reconstructed|reconstructions?|volume|previews?|thumbs?|thumbnails?|mip|spr|sinograms?",
}
_ALREADY_APPLIED = r"(?! (?:fields? )?(?:corrected|subtracted|removed))"
_CHANNEL_BEFORE = re.compile(r"(?<![a-z])(?:channel|chan|ch|c|w)[ _-]?$")
_POSITION_BEFORE = re.compile(r"(?<![a-z])(?:position|pos)[ _-]?$")
_ANGLE = re.compile(r"rot_?(\d+(?:\.\d+)?)|(\d+(?:\.\d+)?)[ _]?(?:deg|°)")
_MICRO_MANAGER_1 = re.compile(r"img_(\d{9})_(.*)_(\d{3,})")
_MICRO_MANAGER_2 = re.compile(r"img_channel(\d+)_position(\d+)_time(\d+)_z(\d+)")
_MICRO_MANAGER_STACK = re.compile(r"(.*)_mmstack(?:_(.*?))??(?:_(\d{1,3}))?", re.IGNORECASE)
_OPTAC = re.compile(r"(\d+)_(\d+)_(\d+)")


@dataclass(frozen=True)
class Label:
    """A frame's place in an acquisition. The views lie along `time` or `z`. Frames with one label are repeats."""

    position: str = ""
    channel: str = ""
    time: float = 0
    z: float = 0
    sweep: int = 0  # which of several whole turns
    angle_deg: float | None = None


def stem(path: Path) -> str:
    """The name without its ending. macOS and Windows spell accents differently, and this is the Windows way."""
    return re.sub(r"(?i)\.ome$", "", unicodedata.normalize("NFC", path.stem))


def natural_key(name: str) -> list[str | float]:
    """Sorts 2 before 10, and 1.35 before 1.8, in any letter case."""
    parts = _NUMBER.split(unicodedata.normalize("NFC", name).casefold())
    return [float(part) if index % 2 else part for index, part in enumerate(parts)]


def words(name: str) -> list[str]:
    """The words of DarkField_02 are "dark" and "field"."""
    return re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def role(name: str) -> str | None:
    """The key of _ROLES that a name claims. The last word decides: "flat_dark" is a dark."""
    text = " ".join(words(name))
    claims = [
        (match.start(), kind)
        for kind, pattern in _ROLES.items()
        for match in re.finditer(rf"\b(?:{pattern})\b{_ALREADY_APPLIED}", text)
    ]
    return max(claims)[1] if claims else None


def pattern(path: Path) -> str:
    """What the names of one series have in common."""
    name = stem(path).casefold()
    if stack := _MICRO_MANAGER_STACK.fullmatch(name):
        return f"{stack[1]}_mmstack"
    return "img_#_#" if _MICRO_MANAGER_1.fullmatch(name) else _NUMBER.sub("#", name)


def label_files(files: Sequence[Path]) -> list[Label]:
    """A label for each file of a series that is in natural order."""
    names = [stem(file) for file in files]
    if labels := _micro_manager_planes(names, files) or _micro_manager_stacks(names) or _optac(names):
        return labels
    labels = _by_numbers([name.casefold() for name in names], files)
    angles = [float(found[1] or found[2]) for name in names if (found := _ANGLE.search(name.casefold()))]
    if len(angles) == len(files) and np.ptp(angles) >= 90:
        return [replace(label, angle_deg=angle) for label, angle in zip(labels, angles, strict=True)]
    return labels


def _matches(form: re.Pattern[str], names: Sequence[str]) -> list[re.Match[str]]:
    found = [match for name in names if (match := form.fullmatch(name))]
    return found if len(found) == len(names) else []


def _micro_manager_planes(names: Sequence[str], files: Sequence[Path]) -> list[Label]:
    if found := _matches(_MICRO_MANAGER_1, names):
        return [
            Label(file.parent.name, name[2], int(name[1]), int(name[3]))
            for name, file in zip(found, files, strict=True)
        ]
    found = _matches(_MICRO_MANAGER_2, names)
    return [Label(str(int(name[2])), str(int(name[1])), int(name[3]), int(name[4])) for name in found]


def _micro_manager_stacks(names: Sequence[str]) -> list[Label]:
    return [Label(name[2] or "", time=int(name[3] or 0)) for name in _matches(_MICRO_MANAGER_STACK, names)]


def _optac(names: Sequence[str]) -> list[Label]:
    """<sweep>_<step>_<frame>, which is told from a date or a time by its start at 0 or 1."""
    if not (found := _matches(_OPTAC, names)):
        return []
    sweep, step, frame = np.array([[float(number) for number in name.groups()] for name in found]).T
    if max(sweep.min(), frame.min()) > 1 or len(set(step)) < 3 or len(set(frame)) == len(frame):
        return []
    return [Label(time=at, sweep=int(turn - sweep.min())) for turn, at in zip(sweep, step, strict=True)]


def _by_numbers(names: Sequence[str], files: Sequence[Path]) -> list[Label]:
    parts = [_NUMBER.split(name) for name in names]
    if any(one[::2] != parts[0][::2] for one in parts):
        return [Label(time=index) for index in range(len(names))]
    numbers = np.array([[float(number) for number in one[1::2]] for one in parts])
    varying = [field for field in range(numbers.shape[1]) if np.ptp(numbers[:, field])]
    channel, position = (
        next((field for field in varying if before.search(parts[0][2 * field]) and _few(numbers[:, field])), None)
        for before in (_CHANNEL_BEFORE, _POSITION_BEFORE)
    )
    groups = [tuple("" if field is None else f"{row[field]:g}" for field in (position, channel)) for row in numbers]
    counting = numbers[:, [field for field in varying if field not in (channel, position)]]
    times = _view_numbers(counting, groups, files)
    return [Label(group[0], group[1], time) for group, time in zip(groups, times, strict=True)]


def _few(numbers: np.ndarray) -> bool:
    """Few enough different values for channels or positions: "pos017.tif" alone counts views."""
    different = len(set(numbers))
    return different <= 8 or 4 * different <= len(numbers)


def _view_numbers(numbers: np.ndarray, groups: Sequence[tuple[str, ...]], files: Sequence[Path]) -> np.ndarray:
    """The column of `numbers` that counts views: the steadiest of those that never repeat, and of equals the last."""
    fields = list(numbers.T)
    if counters := [field for field in fields if len(set(zip(groups, field, strict=True))) == len(files)]:
        return max(reversed(counters), key=lambda field: np.sum(np.diff(np.unique(field)) == 1))
    rows = [(group, tuple(row)) for group, row in zip(groups, numbers, strict=True)]
    commonest, count = Counter(rows).most_common(1)[0]
    if count > 1:
        twins = [file.name for file, row in zip(files, rows, strict=True) if row == commonest]
        raise InputError(f"{some(twins)} in {files[0].parent} have the same number. Move all but one of them away.")
    if not fields:
        return np.zeros(len(files))
    longest = max(fields, key=lambda field: len(set(field)))
    starts = [file for file, number in zip(files, longest, strict=True) if number == longest.min()]
    if len(starts) > 1 and longest.min() <= 1 and len(starts) * len(set(longest)) <= 1.02 * len(files) + 2:
        raise several_series(starts)
    return np.unique(numbers, axis=0, return_inverse=True)[1].ravel()


def series_of(first: Path, alike: Sequence[Path]) -> list[Path]:
    """Those of the files with `first`'s pattern that differ from it only in the view's number."""
    if stack := _MICRO_MANAGER_STACK.fullmatch(stem(first)):
        return [
            file for file, label in zip(alike, label_files(alike), strict=True) if label.position == (stack[2] or "")
        ]
    keys = [natural_key(stem(file)) for file in alike]
    own = natural_key(stem(first))
    fields = [field for field in range(1, len(own), 2) if all(len(key) == len(own) for key in keys)]
    if not fields:
        return list(alike)
    counter = max(reversed(fields), key=lambda field: len({key[field] for key in keys}))
    others = own[:counter], own[counter + 1 :]
    mates = [file for file, key in zip(alike, keys, strict=True) if (key[:counter], key[counter + 1 :]) == others]
    return mates if 2 * len(mates) > len({key[counter] for key in keys}) else list(alike)


def is_micro_manager(path: Path) -> bool:
    forms = (_MICRO_MANAGER_1, _MICRO_MANAGER_2, _MICRO_MANAGER_STACK)
    return any(form.fullmatch(stem(path)) for form in forms)


def is_stack_part(path: Path) -> bool:
    """True for a Micro-Manager stack, which goes on in further files past 4 GB."""
    return bool(_MICRO_MANAGER_STACK.fullmatch(stem(path)))


def several_series(starts: Sequence[Path]) -> InputError:
    return InputError(
        f"{starts[0].parent} holds several sets of views, which begin with {some([file.name for file in starts])}. "
        "Give one of these files as the input in place of the folder, or several if they are channels of one specimen."
    )
