"""Each view's angle, from the best source that there is, and the direction of rotation."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from opt_scope.codes import Code
from opt_scope.errors import InputError
from opt_scope.findings import Action, Change
from opt_scope.storage.frames import Frames
from opt_scope.storage.importers import imswitch, names
from opt_scope.storage.importers.angle_file import AngleFile, from_array, read_angle_file
from opt_scope.storage.importers.even_angles import Plan, as_planned, even_in_time, over_range, view_slots
from opt_scope.storage.importers.listing import Listing, entries
from opt_scope.storage.importers.references import for_these_views
from opt_scope.storage.importers.remarks import Remarks, other_angles, some
from opt_scope.storage.importers.series import Series
from opt_scope.storage.importers.skyscan_log import ScanLog
from opt_scope.storage.input_options import InputOptions, Side


def view_angles(
    listing: Listing, series: Series, frames: Frames, log: ScanLog | None, options: InputOptions, remarks: Remarks
) -> np.ndarray:
    """In degrees, as the files count them. What the user gives comes before what is found."""
    if options.angles and options.range_deg:
        raise InputError(
            "An angle file and a range both say where the views lie.",
            *(Change.leave_out(one, "To keep only one") for one in ("angles", "range")),
        )
    if options.range_deg == "auto":  # only a first guess, for the pipeline to replace
        return even_in_time(360 * (slots := view_slots(series, remarks)) / (slots[-1] + 1), series)
    if options.range_deg:
        return even_in_time(over_range(series, frames, options.range_deg, remarks), series)
    if file := options.angles or find_angle_file(listing, series):
        return _from_table(read_angle_file(file, options.angle_unit, len(series.views)), file, series, remarks)
    if array := series.metadata.angle_array:
        file = series.views[0][0].path
        return _from_table(from_array(array, options.angle_unit, file), file, series, remarks)
    if series.angles_deg is not None:
        in_names = series.metadata.angles_deg is None
        remarks.tell(Code.ANGLES, f"The angles are those in the files' {'names' if in_names else 'metadata'}.")
        view_slots(series, remarks)
        return _unrounded(series.angles_deg)
    if (angles := _from_imswitch(listing.folders[0], series, remarks)) is not None:
        return angles
    if log:
        return as_planned(series, frames, Plan(log.path.name, log.views, log.step_deg, log.full_turn), remarks)
    plan = Plan("The stack's metadata", series.metadata.planned_views)
    return even_in_time(as_planned(series, frames, plan, remarks), series)


def stated_count(listing: Listing, series: Series, log: ScanLog | None, options: InputOptions) -> int | None:
    """How many views an angle file, an array of angles or a log lists."""
    with suppress(InputError):  # which is raised again if the angles are needed
        if file := options.angles or find_angle_file(listing, series):
            return len(read_angle_file(file, options.angle_unit, len(series.views)).angles_deg)
    if series.metadata.angle_array:
        return len(series.metadata.angle_array.values)
    return log.views if log else None


def with_direction(
    angles_deg: np.ndarray, log: ScanLog | None, options: InputOptions, turned: bool, remarks: Remarks
) -> np.ndarray:
    """The angles with the sign that makes a growing angle carry the near side to the right."""
    falling = np.mean((np.diff(angles_deg) + 180) % 360 < 180) > 0.9
    own: Side = "left" if falling else "right"
    if options.near_side_moves:
        side, why = options.near_side_moves, "as was given"
    elif log and log.near_side_moves and not falling and not options.angles:
        side, why = log.near_side_moves, f"going by the direction in {log.path.name}"
    else:
        side, why = own, "since the angles fall" if falling else "which the views cannot show"
    other = "right" if side == "left" else "left"
    in_files = f" ({'up' if side == 'right' else 'down'} in the files)" if turned else ""
    remarks.tell(
        Code.DIRECTION,
        f"The near side of the specimen is taken to move {side}{in_files} from view to view, {why}. If it moves "
        f"{other}, the volume is a mirror image.",
        Change("near-side-moves", other, "In that case"),
    )
    return angles_deg if side == own else 0.0 - angles_deg


def find_angle_file(listing: Listing, series: Series) -> Path | None:
    for folder in listing.folders:
        named = [file for file in entries(folder) if names.is_angle_file(file) and file.is_file()]
        named = [file for file in named if file not in listing.views]
        found = for_these_views(named, listing, series) if named else []
        if len(found) > 1:
            raise InputError(
                f"{folder} has {some([file.name for file in found])}.", Change("angles", purpose="To choose one")
            )
        if found:
            return found[0]
    return None


def _from_table(table: AngleFile, path: Path, series: Series, remarks: Remarks) -> np.ndarray:
    count = len(series.views)
    angles = table.angles_deg
    remarks.tell(
        Code.ANGLES,
        f"The angles are those in {path.name}, read as {table.unit}: {angles.min():.4g}° to {angles.max():.4g}°.",
    )
    files = [names.stem(view[0].path).casefold() for view in series.views]
    by_name = dict(zip((names.stem(Path(name)).casefold() for name in table.images or []), angles, strict=False))
    if len(set(files)) == count and set(files) <= by_name.keys():
        if absent := [name for name in by_name if name not in set(files)]:
            remarks.tell(
                Code.MISSING_VIEWS, f"{path.name} lists {some(absent)}, not found here.", Action("Look for the files.")
            )
        return np.array([by_name[file] for file in files])
    if len(angles) == count:
        return angles
    slots = view_slots(series, remarks, len(angles))
    ends_the_arc = len(angles) == slots[-1] + 2 and abs((angles[-1] - angles[0] + 90) % 180 - 90) < 0.01
    if len(angles) == slots[-1] + 1 or ends_the_arc:
        if ends_the_arc:
            remarks.tell(Code.ANGLE_UNUSED, f"The last angle in {path.name} ends the arc, and has no view.")
        return angles[slots]
    raise InputError(
        f"{path} has {len(angles)} angles, but there are {count} views. List one angle per view.",
        Change("range", purpose="For evenly spaced views"),
    )


def _from_imswitch(folder: Path, series: Series, remarks: Remarks) -> np.ndarray | None:
    if not (path := imswitch.metadata_file(folder)) or (planned := imswitch.planned_angles(path, remarks)) is None:
        return None
    numbers = series.numbers.astype(int)
    if numbers.max() >= len(planned):
        remarks.tell(
            Code.LOG_CONTRADICTED,
            f"{path.name} lists {len(planned)} views, but the files go up to number {numbers.max()}. It may be from "
            "another scan, so it was not used.",
            *other_angles("If the scan was not one even turn"),
        )
        return None
    if len(missing := np.setdiff1d(np.arange(len(planned)), numbers)):
        remarks.tell(
            Code.MISSING_VIEWS,
            f"Of the {len(planned)} views that {path.name} lists, these are missing: {some(missing.tolist())}. The "
            "others keep their angles.",
            Action("If the scan was stopped early, scan again."),
        )
    remarks.tell(Code.ANGLES, f"The angles are those of the motor steps in {path.name}.")
    return planned[numbers]


def _unrounded(angles_deg: np.ndarray) -> np.ndarray:
    """Names or axes that hold whole degrees were rounded, if an even turn rounds to just these."""
    even = angles_deg[0] + np.arange(len(angles_deg)) * 360 / len(angles_deg)
    ways = (np.floor(even + 1e-9), np.floor(even + 0.5 + 1e-9), np.round(even))
    return even if any(np.array_equal(rounded, angles_deg) for rounded in ways) else angles_deg
