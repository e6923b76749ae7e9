"""Whether the specimen reaches past the top or the bottom of the frame."""

import numpy as np
from scipy import ndimage

from opt_scope.codes import Code
from opt_scope.findings import Action, Edit, Finding
from opt_scope.processing.detail import noise_variance
from opt_scope.processing.fit.rule import STANDARD_ERRORS
from opt_scope.robust import cells

_VIEWS, _CELLS = 16, 96  # budgets
_FEWEST_ROWS = 16
_EDGE = 0.05  # of the brightest row, as for the frame's sides
_END_ROWS = 4
_NOISE_DOUBT = 0.5  # of its power, since it differs between the bath and the specimen
_TAPER = 0.1  # the slope of an outline against the axis, beyond that of a mount
_BAND = 0.25  # of the width. Frames that are lower than this were cropped to a band on purpose


def cut_ends(stack: np.ndarray) -> tuple[bool, bool]:
    """For the top and the bottom of line integrals (view, row, column).

    A mount or a tube leaves the frame too. But it looks the same from row to row, and a specimen does not.
    """
    if min(stack.shape[1:]) < _FEWEST_ROWS:
        return False, False
    views = cells(stack[:: len(stack) // _VIEWS + 1], min(stack.shape[1], _CELLS), min(stack.shape[2], _CELLS))
    noise = np.sqrt(np.array([noise_variance(views[:, rows]).mean() for rows in (np.s_[:8], np.s_[-8:])]))
    above_bath = views - np.percentile(views, 10, axis=2, keepdims=True)
    masses = np.maximum(above_bath.mean(axis=(0, 2)) - STANDARD_ERRORS * noise.min() / 2, 0)
    reached = masses[[0, -1]] > _EDGE * masses.max()
    along, across = _slopes(views)
    usual = np.median(along[masses[1:] >= masses.mean()])
    cut = []
    for rows, end_noise in zip((np.s_[:_END_ROWS], np.s_[-_END_ROWS:]), noise, strict=True):
        # A step from row to row has the noise of two cells, and the blur across the frame leaves a fifth of its power.
        of_noise = 2 * end_noise**2 / 5
        of_shape = min(_EDGE * usual, _TAPER**2 * np.median(across[rows]))
        cut.append(np.median(along[rows]) - of_noise > max(_NOISE_DOUBT * of_noise, of_shape))
    top, bottom = reached & cut
    return bool(top), bool(bottom)


def _slopes(views: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, their power along the axis and across it. What a leaning tube would give along it is left out."""
    smooth = ndimage.gaussian_filter1d(views, 1.5, axis=2)
    along = np.diff(smooth, axis=1)
    along -= along.mean(axis=2, keepdims=True)  # uneven light
    across = np.gradient(smooth[:, 1:] + smooth[:, :-1], axis=2) / 2
    lean = np.sum(along * across, axis=2, keepdims=True) / (np.sum(across**2, axis=2, keepdims=True) + 1e-30)
    return np.mean((along - lean * across) ** 2, axis=(0, 2)), np.mean(across**2, axis=(0, 2))


def cut_off_finding(top: bool, bottom: bool, shape: tuple[int, ...], is_part: bool = False) -> Finding | None:
    """`shape` is the frame's. It is only a note where the frame `is_part` of the specimen by design, or is a band."""
    if not (top or bottom):
        return None
    where = " and the ".join(["top"] * top + ["bottom"] * bottom)
    statement = f"The specimen reaches past the {where} of the frame, so the volume lacks a part of it."
    if is_part or shape[0] < _BAND * shape[1]:
        return Code.CUT_OFF.finding(statement, severity="note")
    heights = Edit("heights", True, "To scan it at several heights")
    if top and bottom:
        return Code.CUT_OFF.finding(statement, Action("Zoom out."), heights)
    by_hand = Action(f"Move it {'down' if top else 'up'} in the picture.")
    by_lift = Edit("prepare.centre_height", True, "To have the lift do that")
    return Code.CUT_OFF.finding(statement, by_hand, by_lift, heights)
