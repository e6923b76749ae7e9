"""Completing a zoomed scan from a low-zoom one (Walls et al. 2005, 4.6).

The paper scales the zoomed views to the overview. Here the overview is scaled to them, so that the volume keeps the
zoomed scan's units.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from opt_scope.processing.binned import Binned
from opt_scope.processing.corrections.references import ReferencesUsed
from opt_scope.processing.corrections.registration import ZoomPlacement, chosen_views, register, sample
from opt_scope.processing.projections import Projections
from opt_scope.robust import cells
from opt_scope.storage.frames import ALL_ROWS, Frames

_WIDEST_MARGIN = 4  # frame widths
_SEAM_PX = 4
_FADE = 0.15  # of the width: the distance over which a step at the seam is spread
_MATCHING_CELLS = 8


@dataclass(frozen=True, eq=False)
class OverviewViews:
    coarse: Binned
    angles_deg: np.ndarray

    def at(self, angle_deg: float) -> np.ndarray:
        """The view at any angle, between the two that are nearest on either side."""
        ahead = (self.angles_deg - angle_deg) % 360
        after, before = int(ahead.argmin()), int(ahead.argmax())
        share = np.float32(ahead[after] / (ahead[after] + 360 - ahead[before]))
        return self.coarse.stack[after] * (1 - share) + self.coarse.stack[before] * share

    def widest_miss_deg(self, angles_deg: np.ndarray) -> float:
        """How far the worst of `angles_deg` lies from any view."""
        return max(float(np.abs((self.angles_deg - angle + 180) % 360 - 180).min()) for angle in angles_deg)


@dataclass(frozen=True, eq=False)
class BrightnessMatch:
    """A zoomed view, less its offset and over its gain, equals `brightness` times the overview."""

    brightness: float
    gains: np.ndarray
    offsets: np.ndarray


def place(zoomed: Binned, angles_deg: np.ndarray, overview: OverviewViews, ratio: float) -> tuple[ZoomPlacement, float]:
    views = chosen_views(len(angles_deg))
    counterparts = overview.coarse.with_data([overview.at(angle) for angle in angles_deg[views]])
    return register(zoomed.with_data(zoomed.stack[views]), counterparts, angles_deg[views], ratio)


def match_brightness(
    zoomed: Projections, angles_deg: np.ndarray, overview: OverviewViews, placement: ZoomPlacement, steadying: bool
) -> BrightnessMatch:
    """From the low-passed pictures of the part that both show.

    The overview holds the whole specimen and some clear bath, so its lighting is the better known. With `steadying`,
    each zoomed view follows it.
    """
    grid, size = zoomed.coarse.centres_px(), (_MATCHING_CELLS, _MATCHING_CELLS)
    seen = (sample(overview.at(angle), overview.coarse, *placement.locate(*grid, angle)) for angle in angles_deg)
    wide = np.array([cells(view, *size).ravel() for view in seen], float)
    close = cells(zoomed.coarse.stack, *size).reshape(wide.shape).astype(float)
    ones, zeros = np.ones(len(wide)), np.zeros(len(wide))
    if zoomed.mode == "brightfield":  # attenuation does not depend on the zoom
        offsets = np.median(close - wide, axis=1)
        return BrightnessMatch(1.0, ones, offsets if steadying else zeros + np.median(offsets))
    if (references := zoomed.record(ReferencesUsed)) and references.background in ("unknown", "estimated"):
        zeros += _floor(close, wide)
    ratios = np.sum((close - zeros[:, None]) * wide, axis=1) / np.maximum(np.sum(wide**2, axis=1), 1e-30)
    brightness = float(np.median(ratios))
    steadying = steadying and zoomed.mode == "fluorescence" and ratios.min() > 0.2 * brightness > 0
    return BrightnessMatch(brightness, ratios / brightness if steadying else ones, zeros)


def _floor(close: np.ndarray, wide: np.ndarray) -> float:
    """What the zoomed views would read where the overview reads zero."""
    centred = wide - wide.mean(axis=1, keepdims=True)
    slopes = np.sum(centred * close, axis=1) / np.maximum(np.sum(centred**2, axis=1), 1e-30)
    return float(np.median(close.mean(axis=1) - slopes * wide.mean(axis=1)))


class CompletedFrames(Frames):
    """The zoomed views, with the enlarged overview on both sides."""

    def __init__(
        self,
        angles_deg: np.ndarray,
        overview: OverviewViews,
        placement: ZoomPlacement,
        match: BrightnessMatch,
        frames: Frames,
    ) -> None:
        self._frames, self._angles_deg, self._overview = frames, angles_deg, overview
        self._placement, self.match = placement, match
        views, height, width = frames.shape
        reach_px = (_reach_px(overview.coarse, placement.across_px) + np.hypot(*placement.orbit_px)) * placement.ratio
        self._margin = int(np.clip(reach_px - width / 2, _SEAM_PX, _WIDEST_MARGIN * width))
        self.shape = (views, height, width + 2 * self._margin)
        self._outward_px = np.arange(-_SEAM_PX, self._margin) + (width + 1) / 2
        self._fade = np.exp(-np.arange(1, self._margin + 1, dtype=np.float32) / (_FADE * width))

    def read(self, view: int, rows: slice = ALL_ROWS) -> np.ndarray:
        match, angle_deg, height = self.match, self._angles_deg[view], self.shape[1]
        band = (self._frames.read(view, rows) - np.float32(match.offsets[view])) / np.float32(match.gains[view])
        rows_px = np.arange(height)[rows] - (height - 1) / 2
        whole = self._overview.at(angle_deg) * np.float32(match.brightness)
        sides = []
        for sign in (-1, 1):
            places = self._placement.locate(rows_px, sign * self._outward_px, angle_deg)
            side = sample(whole, self._overview.coarse, *places)
            step = band[:, ::sign][:, -_SEAM_PX:].mean(axis=1) - side[:, :_SEAM_PX].mean(axis=1)
            sides.append(side[:, _SEAM_PX:] + step[:, None] * self._fade)
        return np.hstack([sides[0][:, ::-1], band, sides[1]])


def _reach_px(overview: Binned, across_px: float) -> float:
    """How far from a column the overview ever shows anything."""
    profile = ndimage.maximum_filter1d(np.abs(overview.stack.mean(axis=1)).max(axis=0), 5)
    return float(np.abs(overview.centres_px()[1][profile >= 0.005 * profile.max()] - across_px).max())
