"""What one channel of a scan of beads shows of the bench, as qc.json holds it."""

import math
from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

import numpy as np
from scipy import ndimage

from opt_scope.processing.alignment.axis import Axis
from opt_scope.processing.alignment.fusion import Fusion, Magnification
from opt_scope.processing.alignment.ray_record import in_figures
from opt_scope.processing.alignment.rays import with_rays
from opt_scope.processing.grid import VolumeGrid
from opt_scope.processing.projections import Projections
from opt_scope.processing.qc.mechanics import mechanics
from opt_scope.processing.qc.tracks import FEWEST_BEADS, track
from opt_scope.processing.qc.widths import DIRECTIONS, widths_px
from opt_scope.processing.settings import Settings
from opt_scope.processing.volume import reconstructed
from opt_scope.robust import cells, noise
from opt_scope.storage.frames import Frames
from opt_scope.storage.input_options import Mode

_RINGS = 4  # of distance from the axis
_LIGHT_CELLS = 8  # each way


def bead_figures(views: Projections, settings: Settings, advance: Callable[[float], None]) -> dict[str, Any]:
    """Nothing but `"beads": 0` if the channel shows too few."""
    if not (tracked := track(views)):
        return {"beads": 0}
    size_um, poses = views.channel.pixel_size_um, tracked.bundle.geometry
    stage = mechanics(tracked.bundle, views.channel.angles_deg)
    if stage.wobble_deg < poses.tip_deg.std() / math.sqrt(2):  # then the tips are mostly noise
        poses = replace(poses, tip_deg=np.full(len(poses), stage.tip_deg))
    corrected = with_rays(replace(views.as_seen(), geometry=poses), tracked.rays)
    grid = VolumeGrid.for_frames((views.converted.shape[1], views.volume_width), size_um, settings)
    widths = widths_px(reconstructed(corrected, grid, settings), tracked.beads, tracked.look.sigma_px, advance)
    is_whole = np.isfinite(widths).all(axis=1)
    if is_whole.sum() < FEWEST_BEADS:
        return {"beads": 0}
    widths, distances_px = widths[is_whole], np.hypot(*tracked.beads[is_whole, :2].T)
    rings = np.array_split(distances_px.argsort(), min(_RINGS, len(widths) // 3))
    return {
        "beads": len(widths),
        "fwhm_px": _medians(widths),
        "fwhm_um": _medians(widths * size_um) if size_um else None,
        "size_spread_percent": _spread_percent(widths[:, DIRECTIONS.index("axial")], distances_px),
        "fwhm_by_distance": [
            {"distance_px": float(np.median(distances_px[ring])), "beads": len(ring), **_medians(widths[ring])}
            for ring in rings
        ],
        "each_bead": {"distance_px": distances_px.round(1), **dict(zip(DIRECTIONS, widths.T.round(2), strict=True))},
        **asdict(stage),
        **vars(in_figures(corrected, tracked.rays, tracked.errors)),
    }


def _spread_percent(widths: np.ndarray, distances_px: np.ndarray) -> float:
    """The interquartile range, beyond what defocus does to each distance from the axis."""
    terms = np.column_stack([np.ones(len(widths)), distances_px**2])
    low, high = np.quantile(widths - terms @ np.linalg.lstsq(terms, widths)[0], [0.25, 0.75])
    return float(100 * (high - low) / np.median(widths))


def _medians(widths: np.ndarray) -> dict[str, float]:
    return dict(zip(DIRECTIONS, np.median(widths, axis=0).tolist(), strict=True))


def against_first(views: Projections, first: Projections) -> dict[str, float | None]:
    """How a channel's picture differs from the first one's. It is None where they share nothing that shows it."""
    size, fusion = views.record(Magnification), views.record(Fusion)
    found: dict[str, float | None] = dict.fromkeys(("magnification", "shift_across_px", "shift_along_px", "turned_deg"))
    if size and size.magnification_uncertainty is not None:
        found["magnification"] = size.magnification
    if fusion:
        found["shift_along_px"] = -fusion.shift_z_px + 0.0
    if (axis := views.record(Axis)) and (other := first.record(Axis)) and axis.found and other.found:
        found["shift_across_px"] = axis.offset_px - other.offset_px * (found["magnification"] or 1)
        found["turned_deg"] = axis.roll_deg - other.roll_deg
    return found


def light_and_noise(views: Projections) -> dict[str, float | None]:
    """The light's evenness needs a flat, or a background that glows. The noise is that of a view's empty parts."""
    channel = views.channel
    empty = channel.background if channel.flat is None else channel.flat
    evenness = None
    if empty is not None:
        light = empty.astype(np.float32) - (0 if channel.dark is None else channel.dark)
        if np.median(light) > 3 * noise(light):
            parts = cells(light, _LIGHT_CELLS, _LIGHT_CELLS)
            evenness = 100 * float(parts.min() / parts.max())
    return {
        "evenness_percent": evenness,
        "noise_counts": _noise_counts(channel.frames, views.mode),
        "dark_counts": None if channel.dark is None else float(np.median(channel.dark)),
    }


def _noise_counts(frames: Frames, mode: Mode) -> float:
    """From how neighbouring views differ, in the quarter of the frame where they show the least."""
    variances = []
    for view in range(0, len(frames) - 1, len(frames) // 4 + 1):
        one, other = (frames.read(number).astype(np.float32) for number in (view, view + 1))
        shown = ndimage.uniform_filter(one + other, 5)
        if mode == "brightfield":
            shown = ndimage.maximum_filter(shown, 25) / shown.clip(1e-30)
        variances.append(np.var((one - other)[shown <= np.quantile(shown, 0.25)]) / 2)
    return math.sqrt(np.median(variances))
