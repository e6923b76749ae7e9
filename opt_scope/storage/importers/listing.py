"""Which files of an input are its views. Everything else in the folder is left alone."""

import re
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from opt_scope.codes import Code
from opt_scope.errors import InputError
from opt_scope.findings import Change, Command
from opt_scope.storage.importers import names, numbering
from opt_scope.storage.importers.formats import ndtiff
from opt_scope.storage.importers.image_files import FORMAT_NAMES, FORMATS, PICTURES, is_picture, is_video, read_header
from opt_scope.storage.importers.remarks import Remarks, some
from opt_scope.storage.input_options import Layout
from opt_scope.storage.planes import check_count

_SERIES = 8  # so many files that are named alike are a series. Fewer are opened, to see if they are stacks
_VIEW_FOLDERS = {
    "projections",
    "projection",
    "proj",
    "views",
    "tomo",
    "sinograms",
}  # their references may lie beside them
_DEEPEST = 2  # folders below the input


@dataclass(frozen=True)
class Listing:
    name: str
    views: list[Path]
    folders: list[Path]  # where references, logs and angle files may lie, the nearest first


@dataclass(frozen=True)
class _Search:
    """What may be taken for the views."""

    given: Collection[Path]  # as references
    sinograms: bool  # whether names may say so
    pictures: bool  # or else videos and arrays

    def may_be(self, name: str) -> bool:
        return names.role(name) in ((None, "sinogram") if self.sinograms else (None,))

    def preferred(self, paths: list[Path]) -> list[Path]:
        return [path for path in paths if self.sinograms and names.says_sinogram(path.name)] or paths


def list_input(path: Path, references: Collection[Path], layout: Layout | None, remarks: Remarks) -> Listing:
    """The views in a folder, in a stack, or in the series that begins with a file. `references` hold none."""
    if not path.exists():
        raise InputError(f"{path} does not exist. Check the path.")
    if path.is_file() and path.name != ndtiff.INDEX:
        return _from_file(path, layout)
    path = path if path.is_dir() else path.parent
    whole = path.resolve()
    given = {path / one.resolve().relative_to(whole) for one in references if one.resolve().is_relative_to(whole)}
    views = _pictures_or_others(path, given, layout == "sinograms", remarks) or _named_like_references(path, remarks)
    if not views and any(names.says_sinogram(entry.name) for entry in (whole, *entries(path))):
        views = _pictures_or_others(path, given, True, remarks)
    if not views:
        raise _no_views(path)
    folders = [folder for folder in views[0].parents if folder.is_relative_to(path)]
    beside = [whole.parent] if whole.name.lower() in _VIEW_FOLDERS else []
    return Listing(names.stem(Path(f"{whole.name}.folder")), views, folders + beside)


def entries(folder: Path) -> list[Path]:
    """What a folder holds, in natural order, without the hidden files that systems and editors leave."""
    try:
        visible = [entry for entry in folder.iterdir() if not entry.name.startswith((".", "~", "__MACOSX", "@eaDir"))]
    except OSError as error:
        raise InputError(f"Cannot read the folder {folder}: {error.strerror}. Check its permissions.") from error
    return sorted(visible, key=lambda entry: (names.natural_key(names.stem(entry)), entry.name))


def images(folder: Path) -> list[Path]:
    found = [entry for entry in entries(folder) if entry.suffix.lower() in FORMATS and not entry.is_dir()]
    check_count(len(found), folder)
    return [file for file in found if not names.is_angle_file(file) and not ndtiff.is_later_part(file)]


def by_pattern(files: Iterable[Path]) -> list[list[Path]]:
    groups: dict[tuple[str, int], list[Path]] = {}
    for file in files:
        groups.setdefault((numbering.pattern(file), _rank(file)), []).append(file)
    return list(groups.values())


def with_companions(file: Path) -> list[Path]:
    """The files of the series that `file` belongs to, in its channel and at its position."""
    alike = next((group for group in by_pattern(images(file.parent)) if file in group), [file])
    return numbering.same_channel(file, next(one for one in numbering.separate_series(alike) if file in one))


def stack_parts(file: Path) -> list[Path]:
    """A stack's file, with those that continue it."""
    alike = next((group for group in by_pattern(images(file.parent)) if file in group), [file])
    return with_companions(file) if any(map(numbering.is_stack_part, alike)) else [file]


def _from_file(path: Path, layout: Layout | None) -> Listing:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path} is not a {FORMAT_NAMES} file. Give the folder or the stack of the views.")
    if is_stack(path):
        return Listing(names.stem(path), stack_parts(path), [path.parent])
    views = with_companions(path)
    if len(views) > 1 and views[0] == path:
        return Listing(names.stem(path).rstrip("0123456789").rstrip(" _-.") or "views", views, [path.parent])
    if layout != "sinograms":
        raise InputError(
            f"{path} is a single image. Give the folder that holds all the views, or a stack.",
            Change("layout", "sinograms", "If it is a sinogram"),
        )
    return Listing(names.stem(path), [path], [path.parent])


def is_stack(file: Path) -> bool:
    """Whether it holds many planes. Which array of several is meant need not be known for that."""
    if is_picture(file):
        return len(read_header(file).planes) > 1
    with suppress(InputError):
        return is_video(file) or len(read_header(file).planes) > 1
    return True


def _pictures_or_others(folder: Path, given: Collection[Path], sinograms: bool, remarks: Remarks) -> list[Path]:
    """A video or an array beside a scan's pictures was probably made from them. A few pictures may be its previews."""
    of_pictures, of_others = Remarks(), Remarks()
    pictures = _views_below(folder, _Search(given, sinograms, True), of_pictures, _DEEPEST)
    are_few = len(pictures) < _SERIES and not any(_rank(file) == PICTURES[".tif"] for file in pictures)
    if are_few and (others := _views_below(folder, _Search(given, sinograms, False), of_others, _DEEPEST)):
        remarks.extend(of_others)
        return others
    remarks.extend(of_pictures)
    return pictures


def _views_below(folder: Path, search: _Search, remarks: Remarks, depth: int) -> list[Path]:
    here = [one for one in images(folder) if one not in search.given and is_picture(one) == search.pictures]
    here = search.preferred([one for one in here if search.may_be(names.stem(one))])
    inner = [one for one in entries(folder) if depth and one not in search.given and one.is_dir()]
    inner = search.preferred([one for one in inner if search.may_be(one.name) and _may_hold_views(one)])
    if views := _choose(here, remarks) if search.pictures else _choose_other(here, remarks):
        return views
    found = {one: views for one in inner if (views := _views_below(one, search, remarks, depth - 1))}
    files = [file for views in found.values() for file in views]
    if len(found) > 1 and not all(_is_position_folder(one, views) for one, views in found.items()):
        raise InputError(
            f"{folder} has views in several folders: {some([one.name for one in found])}. Give one of them as the "
            "input, or several if they are channels of one specimen.",
            Command("batch", purpose="For many specimens"),
        )
    return files or (here if search.sinograms and len(by_pattern(here)) == 1 else [])  # one row is a scan too


def _may_hold_views(folder: Path) -> bool:
    ours = any((folder / name).exists() for name in ("report.json", "volume.ome.tif")) or folder.suffix == ".zarr"
    return not ours and folder.name.lower() != "corrections" and not ndtiff.is_downsampled(folder)


def _choose_other(files: list[Path], remarks: Remarks) -> list[Path]:
    """The one video, array or series of arrays among `files`, or none."""
    best = [file for file in files if _rank(file) == max(map(_rank, files))] if len(files) < _SERIES else files
    groups = sorted(by_pattern(best), key=len, reverse=True)
    if not groups:
        return []
    chosen = groups[0]
    in_one_channel = numbering.same_channel(chosen[0], chosen)
    if len(in_one_channel) > 1 and not any(map(numbering.is_stack_part, chosen)) and is_stack(chosen[0]):
        raise numbering.several_series(in_one_channel)
    if len(groups) > 1 and len(chosen) < 2 * len(groups[1]) + _SERIES:
        raise numbering.several_series([group[0] for group in groups])
    _tell_strays(files, chosen, remarks)
    return chosen


def _tell_strays(files: Sequence[Path], chosen: Sequence[Path], remarks: Remarks) -> None:
    if strays := sorted({file.name for file in files} - {file.name for file in chosen}):
        remarks.tell(Code.FILES_IGNORED, f"Left out {some(strays)}, as not named like the views.")


def _is_position_folder(folder: Path, views: Sequence[Path]) -> bool:
    return views[0].parent == folder and "pos" in names.words(folder.name) and numbering.is_micro_manager(views[0])


def _choose(files: list[Path], remarks: Remarks) -> list[Path]:
    """The one set of views among `files`, or none."""
    groups = [series for alike in by_pattern(files) for series in numbering.separate_series(alike)]
    weights = _weights(groups)
    if not groups or (max(weights) < 3 and len(files) < 4):
        return []
    if max(weights) < _SERIES and len(groups) >= 4:  # the names have nothing in common
        commonest = max(PICTURES.values(), key=[_rank(file) for file in files].count)
        chosen = [file for file in files if _rank(file) == commonest]
    else:
        large = [group for group, weight in zip(groups, weights, strict=True) if 2 * weight >= max(weights)]
        best = [group for group in large if _rank(group[0]) == max(_rank(one[0]) for one in large)]
        if len(best) > 1:
            raise numbering.several_series([group[0] for group in best])
        chosen = _unnumbered_first(best[0], groups) + best[0]
    _tell_strays(files, chosen, remarks)
    return chosen


def _unnumbered_first(series: Sequence[Path], groups: Sequence[Sequence[Path]]) -> list[Path]:
    """Programs that number a name only once it is taken save "image", then "image_1" or "image (2)"."""
    found = re.fullmatch(r"(.+?)(?:[ _-]?1| ?\([12]\))", names.stem(series[0]))
    if not found or len(series) < _SERIES or len(series) % 2 == 0:  # an even number of views is a whole scan
        return []
    bare = [group[0] for group in groups if names.stem(group[0]) == found[1] and _rank(group[0]) == _rank(series[0])]
    shapes = [read_header(series[0]).planes[0].shape]
    return [file for file in bare[:1] if [plane.shape for plane in read_header(file).planes] == shapes]


def _weights(groups: Sequence[Sequence[Path]]) -> list[int]:
    """The frames in each group. A series counts fourfold, since a stack beside one was probably made from it."""
    weights, damage = [], None
    for group in groups:
        try:
            opened = group if len(group) < _SERIES else []
            weights.append(sum(len(read_header(file).planes) for file in opened) or 4 * len(group))
        except InputError as error:
            weights.append(0)
            damage = damage or error
    if damage and max(weights) < 4 * _SERIES:  # the damaged file may well be the one with the views
        raise damage
    return weights


def _named_like_references(folder: Path, remarks: Remarks) -> list[Path]:
    """The views of a specimen that is called "flat worm" or "dark wing"."""
    files = [
        file
        for file in images(folder)
        if names.role(stem := names.stem(file)) not in (None, "result", "sinogram")
        and not any(names.role("".join(names.words(stem)[-last:])) for last in (1, 2))
    ]
    pictures = [file for file in files if is_picture(file)]
    return _choose(pictures, remarks) or _choose_other([file for file in files if not is_picture(file)], remarks)


def _no_views(folder: Path) -> InputError:
    if found := [group[0].name for group in by_pattern(images(folder))]:
        return InputError(
            f"{folder} holds no views: {some(found)} seem to be references, results or too few pictures. Give "
            "the folder that holds the views. If they are here, give their first file as the input."
        )
    return InputError(f"{folder} holds no {FORMAT_NAMES} files. Give the folder that holds the views.")


def _rank(file: Path) -> int:
    return FORMATS.get(file.suffix.lower(), min(FORMATS.values()) - 1)
