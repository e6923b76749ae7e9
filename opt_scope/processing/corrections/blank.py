"""Views that are dark, torn or repeated. They go first, since they would mislead every later step."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from opt_scope.codes import Code
from opt_scope.findings import Action, spans
from opt_scope.processing.corrections.flat_field import Pixels
from opt_scope.processing.projections import Context, Projections
from opt_scope.processing.record import Record

_BLANK = 0.15  # of the light in the last sound view. A shadow comes on more slowly
_FEWEST_LEFT = 4
_NEIGHBOURS = 11
_GROSS = 1.5  # times the brightest row


@dataclass(eq=False)
class BlankViews(Record):
    blank_views: int | None = None
    repeated_views: int | None = None


def leave_out_blank(views: Projections, context: Context) -> Projections:
    stack, pixels, record = views.coarse.stack, views.record(Pixels), BlankViews()
    assert pixels
    blank, repeated, torn = pixels.lost, np.zeros(len(stack), bool), np.zeros(len(stack), bool)
    if context.settings.corrections.spoiled_views:
        blank = blank | _unlit(stack, views.mode)
        repeated = _repeated(stack, views.geometry.angle_deg) & ~blank
        torn[~blank] = _torn(stack.mean(axis=2)[~blank]) & ~repeated[~blank]
    if not 0 < np.sum(left_out := blank | repeated | torn) <= len(stack) - _FEWEST_LEFT:
        return views
    if blank.any():
        record.blank_views = int(blank.sum())
        statement = f"Views {spans(views.numbers[blank])} are dark, and were left out."
        remedies = [Action("Check the lamp and its cable.")]
        if blank[-1] and not views.channel.frames.read(len(blank) - 1).any():
            remedies.insert(0, Action("The last holds only zeros, so see that the files were written to their end."))
        record.tell(Code.BLANK_VIEWS, statement, *remedies)
    if repeated.any():
        record.repeated_views = int(repeated.sum())
        statement = f"Views {spans(views.numbers[repeated])} repeat the frame before, and were left out."
        record.tell(Code.REPEATED_VIEWS, statement, Action("Check the camera's cable and its driver."))
    if torn.any():
        statement = f"Views {spans(views.numbers[torn])} are torn or flooded with light, and were left out."
        record.tell(Code.SPOILED_VIEWS, statement, Action("Check the camera's cable, and shield the bench."))
    return views.without(left_out).with_records(record)


def _torn(profiles: np.ndarray) -> np.ndarray:
    """A row's mean hardly depends on the angle. So (view, row) shows a gross fault before anything is aligned."""
    if len(profiles) < _NEIGHBOURS:
        return np.zeros(len(profiles), bool)
    usual = ndimage.median_filter(profiles, (_NEIGHBOURS, 1), mode="mirror")
    excess = np.abs(profiles - usual).max(axis=1)
    return excess > np.maximum(_GROSS * np.abs(usual).max(axis=1), 10 * np.median(excess))


def _unlit(stack: np.ndarray, mode: str) -> np.ndarray:
    """Going both ways from a bright view, those whose light has dropped at once to nearly nothing."""
    means = stack.mean(axis=(1, 2), dtype=float)
    light = np.exp(-means) if mode == "brightfield" else np.abs(means) if mode == "linear" else means
    start, unlit = int(np.argsort(light)[int(0.8 * (len(light) - 1))]), np.zeros(len(light), bool)
    steps = np.abs(np.diff(light, append=light[-1]))
    for way in (range(start, len(light)), range(start, -1, -1)):
        recent = [light[start]] * 3
        for view in way:
            level = min(sorted(recent[-3:])[1], light[start])  # frames that are flooded with light set no level
            unlit[view] = light[view] < _BLANK * level and level > 5 * np.median(steps)
            recent += [] if unlit[view] else [light[view]]
    return unlit


def _repeated(stack: np.ndarray, angles_deg: np.ndarray) -> np.ndarray:
    """Noise makes each frame differ from the last. If hardly any does, the views are computed ones, or none turned."""
    same = np.array([np.array_equal(*pair) for pair in zip(stack[1:], stack, strict=False)], bool)
    same &= np.diff(angles_deg) != 0
    return np.append(False, same & (same.sum() < 0.9 * len(same)))
