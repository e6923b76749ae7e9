"""The figures of a bench that are followed from check to check, and which of them have changed."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from opt_scope.processing.fit.rule import STANDARD_ERRORS
from opt_scope.storage.qc_history import Check

_RECENT = 6  # earlier checks, whose median is the usual value


@dataclass(frozen=True)
class Figure:
    """Two checks of an unchanged bench agree within `tolerance`, plus the share `relative` of the value."""

    label: str
    unit: str
    decimals: int
    tolerance: float
    relative: float = 0.0

    def text(self, value: float) -> str:
        return f"{value:z.{self.decimals}f}{' ' * (self.unit not in ('', '°'))}{self.unit}"


OF_BENCH = {
    "fwhm_px.radial": Figure("Bead width, radial", "px", 2, 0, 0.1),
    "fwhm_px.tangential": Figure("Bead width, tangential", "px", 2, 0, 0.1),
    "fwhm_px.axial": Figure("Bead width, along the axis", "px", 2, 0, 0.1),
    "wobble_deg": Figure("Wobble of the axis", "°", 2, 0.08),
    "runout_px": Figure("Runout of the axis", "px", 2, 0.2, 0.2),
    "tip_deg": Figure("Tip of the axis", "°", 2, 0.1),
    "roll_deg": Figure("Roll of the axis", "°", 2, 0.1),
    "turn_deg": Figure("A turn of the stage", "°", 2, 0.2),
    "angle_error_deg": Figure("Error of each angle", "°", 2, 0.08),
    "perspective_percent": Figure("Perspective", "%", 1, 1.0),
    "distortion_percent": Figure("Distortion", "%", 1, 0.3),
}
OF_CHANNEL = {
    "magnification": Figure("Magnification", "", 4, 0.002),
    "shift_across_px": Figure("Shift across the axis", "px", 1, 1.0),
    "shift_along_px": Figure("Shift along the axis", "px", 1, 1.0),
    "turned_deg": Figure("Turn of the picture", "°", 2, 0.1),
    "evenness_percent": Figure("Evenness of the light", "%", 0, 5.0),
    "noise_counts": Figure("Noise", "counts", 1, 0, 0.25),
    "dark_counts": Figure("Dark level", "counts", 0, 5.0, 0.1),
}


def figures_of(qc: Mapping[str, Any]) -> dict[str, float]:
    """Those of qc.json that are followed. A channel's keys end with a colon and its name."""
    of_bench = {**qc, **{f"fwhm_px.{name}": value for name, value in qc["fwhm_px"].items()}}
    found = {key: of_bench.get(key) for key in OF_BENCH}
    found |= {f"{key}:{one['name']}": one.get(key) for one in qc["channels"] for key in OF_CHANNEL}
    return {key: value for key, value in found.items() if value is not None}


def figure(key: str) -> tuple[str, Figure]:
    """With its label, in which a channel is named."""
    name, _, channel = key.partition(":")
    return (
        (f"{OF_CHANNEL[name].label} in '{channel}'", OF_CHANNEL[name])
        if channel
        else (OF_BENCH[key].label, OF_BENCH[key])
    )


def changes(check: Check, history: Sequence[Check]) -> Iterator[dict[str, Any]]:
    """The figures that lie beyond their tolerance from the usual value, and beyond the scatter of earlier checks."""
    for key, value in check.figures.items():
        earlier = [
            one.figures[key] for one in history if one is not check and one.date <= check.date and key in one.figures
        ]
        if not earlier:
            continue
        (label, kind), usual = figure(key), float(np.median(earlier[-_RECENT:]))
        scatter = 1.4826 * np.median(np.abs(np.subtract(earlier[-_RECENT:], usual))) * (len(earlier) > 2)
        if abs(value - usual) > max(kind.tolerance + kind.relative * abs(usual), STANDARD_ERRORS * scatter):
            message = f"{label} is now {kind.text(value)}, and was {kind.text(usual)}."
            yield {"figure": key, "value": value, "usual": usual, "message": message}
