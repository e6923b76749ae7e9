"""The angles of views that are evenly spaced, of which some may be missing or repeated."""

from dataclasses import dataclass

import numpy as np

from opt_scope.codes import Code
from opt_scope.errors import InputError
from opt_scope.findings import Action, Change
from opt_scope.storage.frames import Frames
from opt_scope.storage.importers.remarks import Remarks, other_angles, some
from opt_scope.storage.importers.series import Series
from opt_scope.storage.importers.turns import ending, steps_per_turn

_MOST_STEPS_PER_VIEW = 10  # a video with less than a tenth of its frames was paused, or has wrong time stamps


@dataclass(frozen=True)
class Plan:
    """What a log or a stack's metadata says was to be taken."""

    source: str
    views: int | None
    step_deg: float | None = None
    full_turn: bool | None = None


def view_slots(series: Series, remarks: Remarks, planned: int | None = None) -> np.ndarray:
    """How many steps each view lies after the first. A gap in steadily rising numbers is a missing view."""
    if (steps := _steps_in_time(series)) is not None:
        _note_times(steps, remarks)
        return np.round(steps).astype(int)
    numbers = np.unique(series.numbers)
    steps = np.diff(numbers)
    unit = np.median(steps) if len(steps) else 1.0
    multiples = np.round(steps / unit)
    steady = np.mean(multiples == 1) >= 0.7 and np.all(np.abs(steps / unit - multiples) < 0.02) and multiples.min() >= 1
    if steady and multiples.sum() >= 2 * len(numbers):
        at = steps.argmax()
        remarks.tell(
            Code.NUMBERING_JUMPS,
            f"The views' numbers jump from {numbers[at]:g} to {numbers[at + 1]:g}, and they were taken to follow on "
            "directly.",
            Change("angles", purpose="If views are missing there"),
        )
    if not steady or multiples.sum() >= 2 * len(numbers):
        unit, multiples = 0, np.ones(len(steps))
    start = numbers[0] if unit == 1 and planned == numbers[-1] + 1 else 0  # the first views are missing
    places = (start + np.concatenate([[0], np.cumsum(multiples)])).astype(int)
    slots = places[np.searchsorted(numbers, series.numbers)] + series.sweeps * (places[-1] + 1)
    if len(missing := np.setdiff1d(np.arange(slots[-1]), slots)):
        listed = some([f"{numbers[0] + (slot % (places[-1] + 1) - start) * (unit or 1):g}" for slot in missing])
        remarks.tell(
            Code.MISSING_VIEWS,
            f"{f'Views {listed} are' if len(missing) > 1 else f'View {listed} is'} missing from the numbering. The "
            "others keep their angles.",
            Action("Look for the missing files, or expect faint streaks."),
        )
    return slots


def even_in_time(angles_deg: np.ndarray, series: Series) -> np.ndarray:
    """Angles that were found for whole steps, moved to when each view was taken."""
    steps = _steps_in_time(series)
    return angles_deg if steps is None else angles_deg[-1] * steps / steps[-1]


def _steps_in_time(series: Series) -> np.ndarray | None:
    """How many usual intervals each view was taken after the first. For the last, that is a whole number."""
    if series.times_s is None:
        return None
    intervals_s = np.diff(series.times_s)
    multiples = intervals_s / np.median(intervals_s)
    only_jitters = np.all(np.abs(multiples - np.round(multiples)) < 0.25)  # and so has a rate, at which it drops frames
    count = np.round(multiples).sum() if only_jitters else np.round(multiples.sum())
    if count > _MOST_STEPS_PER_VIEW * len(intervals_s):
        raise InputError(
            f"The time stamps in {series.views[0][0].path} have a gap of {intervals_s.max():.3g} s after frame "
            f"{intervals_s.argmax()}, so they cannot place the views. Cut the video there.",
            Change("angles", purpose="To use it whole"),
        )
    return (series.times_s - series.times_s[0]) * count / intervals_s.sum()


def _note_times(steps: np.ndarray, remarks: Remarks) -> None:
    if not np.allclose(steps, np.round(steps), rtol=0, atol=1e-3):
        remarks.tell(Code.TIME_STAMPS, "The frame rate varies, so the views were placed by their time stamps.")
    elif dropped := round(steps[-1]) + 1 - len(steps):
        remarks.tell(Code.TIME_STAMPS, f"The time stamps show {dropped} dropped frames. The others keep their angles.")


def over_range(series: Series, frames: Frames, range_deg: float, remarks: Remarks) -> np.ndarray:
    """The last view is one step short of `range_deg`, unless it repeats the first."""
    slots = view_slots(series, remarks)
    steps = _steps_per_sweep(series, slots)
    turns = abs(range_deg) / 360
    if series.sweeps.any():
        return range_deg * slots / steps
    if turns.is_integer():
        period = steps_per_turn(frames, slots)
        repeated = period is not None and abs(period * turns - slots[-1]) < 0.4
    else:
        repeated = turns == 0.5 and ending(frames) == "half-repeated"
    if repeated:
        _note_repeat(abs(range_deg), remarks)
    remarks.tell(Code.ANGLES, f"The views are evenly spaced over {abs(range_deg):g}°, as was given.")
    return range_deg * slots / (steps - repeated)


def as_planned(series: Series, frames: Frames, plan: Plan | None, remarks: Remarks) -> np.ndarray:
    """By the plan where the files bear it out, and otherwise by what the views show."""
    slots = view_slots(series, remarks, plan.views if plan else None)
    count = int(slots[-1]) + 1
    if plan is None or (plan.step_deg is None and (plan.views or 0) <= count and plan.full_turn is not False):
        return _from_the_views(series, frames, slots, remarks)
    planned = plan.views or count
    step = _exact_step(plan.step_deg or (180 if plan.full_turn is False else 360) / planned, planned)
    arc = step * planned
    sound = arc > (355 if plan.full_turn else 175) and (arc < 400 or bool(plan.views))
    if sound and (abs(planned - count) <= max(1, planned // 100) or (count < planned and _stops_short(frames, arc))):
        if planned != count:
            remarks.tell(
                Code.MISSING_VIEWS if count < planned else Code.LOG_CONTRADICTED,
                f"{plan.source} lists {planned} views, but the files end after {count}. They keep its step of "
                f"{step:.4g}°.",
                Change("range", purpose="If they cover another arc"),
            )
        remarks.tell(Code.ANGLES, f"The views are {step:.4g}° apart, as {plan.source} says.")
        return step * slots
    remarks.tell(
        Code.LOG_CONTRADICTED,
        f"{plan.source} lists {planned} views {step:.4g}° apart, which does not fit the {count} in the files. The "
        "files were believed.",
        Change("range", purpose="If the scan was stopped early"),
    )
    if plan.full_turn is False:
        return (arc if 175 < arc < 360 else 180) * slots / count
    return _from_the_views(series, frames, slots, remarks)


def _stops_short(frames: Frames, planned_arc_deg: float) -> bool:
    return ending(frames) != "closed" if planned_arc_deg > 355 else ending(frames) == "open"


def _exact_step(step_deg: float, views: int) -> float:
    """Logs round the step to two or three decimals, and over a turn the difference adds up."""
    exact = [arc / steps for arc in (360, 180) for steps in (views, views - 1) if steps]
    nearest = min(exact, key=lambda one: abs(one - step_deg))
    rounding = 0.00501 if round(step_deg, 2) == step_deg else 0.000501
    divides_turn = abs(360 / step_deg - round(360 / step_deg)) < 1e-6
    return nearest if abs(nearest - step_deg) <= rounding and not divides_turn else step_deg


def _steps_per_sweep(series: Series, slots: np.ndarray) -> int:
    last = np.argmax(series.numbers)
    return int((slots[last] + 1) // (series.sweeps[last] + 1))


def _from_the_views(series: Series, frames: Frames, slots: np.ndarray, remarks: Remarks) -> np.ndarray:
    count = _steps_per_sweep(series, slots)
    otherwise = other_angles("If not")
    if series.sweeps.any():
        remarks.tell(Code.ANGLES, f"Each of the {series.sweeps[-1] + 1} sweeps is taken as one even turn.", *otherwise)
        return 360 * slots / count
    period = steps_per_turn(frames, slots)
    if period and period != count - 1:
        remarks.tell(
            Code.MORE_THAN_A_TURN,
            f"The views repeat after {period:.5g} steps, so they are taken to cover {360 * count / period:.4g}°.",
            *otherwise,
        )
        return 360 * slots / period
    end = "closed" if period else ending(frames)
    arc = 180 if end.startswith("half") else 360
    repeated = bool(period) or end == "half-repeated"
    if repeated:
        _note_repeat(arc, remarks)
    if end == "open":
        remarks.tell(
            Code.TURN_NOT_CLOSED,
            "The last view does not lead on to the first, as it would after 360°.",
            *other_angles("If the scan covered another arc"),
        )
    why = "The views end at the mirror image of the first, so they" if arc == 180 else "The views"
    remarks.tell(Code.ANGLES, f"{why} are taken as evenly spaced over {arc}°.", *otherwise)
    return arc * slots / (count - repeated)


def _note_repeat(arc_deg: float, remarks: Remarks) -> None:
    remarks.tell(Code.REPEATED_VIEW, f"The last view repeats the first, so it lies at {arc_deg:g}°.")
