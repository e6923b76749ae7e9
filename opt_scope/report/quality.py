"""The last checks on a finished channel, and the verdict."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from opt_scope.findings import Finding
from opt_scope.processing.alignment.turning import check_turning
from opt_scope.processing.pipeline import Analysis
from opt_scope.processing.sections import Sections

_WIDEST_GAP_DEG = 20.0  # beyond this, edges that face the unseen directions are lost
_HOPELESS_GAP_DEG = 80.0


def verdict(findings: Iterable[Finding]) -> str:
    severities = {finding.severity for finding in findings}
    return "rescan" if "rescan" in severities else "usable" if "warning" in severities else "good"


def findings(analysis: Analysis, sections: Sections) -> list[Finding]:
    """Those of every step, and of the last checks."""
    stack = analysis.corrected.coarse.stack
    stated_deg = analysis.geometry.angle_deg if analysis.motion.method == "file" else analysis.channel.angles_deg
    last = (
        _blank(stack) or check_turning(stack, stated_deg),
        _unseen(analysis.geometry.angle_deg),
        _not_finite(sections),
    )
    return [_in_hindsight(one, analysis) for one in analysis.findings] + [one for one in last if one]


def _in_hindsight(finding: Finding, analysis: Analysis) -> Finding:
    """A warning during the scan is only a note if its cause has left no trace in the volume."""
    if finding.code in ("view-retaken", "lamp-failure"):
        return replace(finding, severity="note")
    if finding.code in ("drift", "knock") and analysis.motion.method not in ("none", "file"):
        return replace(finding, severity="note", message=f"{finding.message.partition('. ')[0]}. That was corrected.")
    return finding


def _blank(stack: np.ndarray) -> Finding | None:
    """Noise alone has no likeness between neighbouring pixels, and no pixel far from the rest."""
    views = stack[:: -(-len(stack) // 8)].astype(float)
    views -= views.mean(axis=(1, 2), keepdims=True)
    variance = np.mean(views**2)
    if np.mean(views[..., 1:] * views[..., :-1]) > 0.05 * variance or np.max(views**2) > 8**2 * variance:
        return None
    return Finding(
        "blank",
        "The views show nothing but noise or an even field. Check that the lamp lights, that the filter suits the "
        "label and that the specimen is in view, then scan again with a longer exposure.",
        "rescan",
    )


def _unseen(angles_deg: np.ndarray) -> Finding | None:
    directions = np.sort(angles_deg % 180)
    gap_deg = np.diff(directions, append=directions[0] + 180).max()
    if gap_deg <= _WIDEST_GAP_DEG:
        return None
    return Finding(
        "unseen-directions",
        f"No view looks from within a span of {gap_deg:.0f}°, so the slices are smeared or streaked. If the angles "
        "are stated wrongly, correct them with --range or --angles. Otherwise scan a full turn with more views.",
        "rescan" if gap_deg > _HOPELESS_GAP_DEG else "warning",
    )


def _not_finite(sections: Sections) -> Finding | None:
    if np.isfinite(sections.xz).all() and np.isfinite(sections.maximum).all():
        return None
    return Finding(
        "not-finite",
        "Some slices hold values that are not numbers. Check the views and references for such values, and leave "
        "the corrections switched on.",
    )
