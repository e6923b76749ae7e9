"""report.json."""

import math
import platform
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np

from opt_scope.findings import Finding
from opt_scope.processing.pipeline import Analysis
from opt_scope.processing.sections import Sections
from opt_scope.processing.settings import Settings
from opt_scope.report import quality
from opt_scope.storage.volume_layout import ChannelLabel, VolumeLayout
from opt_scope.storage.volumes import REPORT_VERSION

_PACKAGES = ("opt-scope", "numpy", "scipy", "numba", "scikit-image", "tifffile")


@dataclass(frozen=True, eq=False)
class Finished:
    """A channel whose volume is written."""

    analysis: Analysis
    sections: Sections
    label: ChannelLabel


def summarise(
    channels: Sequence[Finished],
    volume: Path,
    layout: VolumeLayout,
    settings: Settings,
    scan: Mapping[str, Any] | None,
    inputs: Sequence[Path],
) -> dict[str, Any]:
    findings = sorted((found for one in channels for found in _findings(one)), key=lambda f: f.severity != "rescan")
    report = {
        "format_version": REPORT_VERSION,
        "verdict": quality.verdict(findings),
        "warnings": [asdict(finding) for finding in findings if finding.severity != "note"],
        "notes": [asdict(finding) for finding in findings if finding.severity == "note"],
        "created": datetime.now().astimezone().isoformat(timespec="seconds"),
        "inputs": [path.resolve() for path in inputs],
        "volume": {
            "file": volume.name,
            "shape": (layout.channels, *layout.shape),
            "dtype": layout.dtype,
            "voxel_size_um": layout.voxel_size_um,
        },
        "settings": settings.model_dump(mode="json"),
        "scan": scan,
        "versions": {"python": platform.python_version(), **{name: _version(name) for name in _PACKAGES}},
        "channels": [_channel(channel.analysis, channel.label) for channel in channels],
    }
    return _plain(report)


def near_side_moves(angles_deg: np.ndarray) -> str:
    """Which way the specimen's near side mostly goes from view to view, with the axis upright."""
    return "left" if np.sign(np.sin(np.radians(np.diff(angles_deg))).round(9)).sum() < 0 else "right"


def _findings(channel: Finished) -> list[Finding]:
    found = quality.findings(channel.analysis, channel.sections)
    return list(dict.fromkeys(replace(finding, channel=channel.label.name) for finding in found))


def _channel(analysis: Analysis, label: ChannelLabel) -> dict[str, Any]:
    poses = {**vars(analysis.geometry), "gain": analysis.gains}
    return {
        **asdict(label),
        "mode": analysis.corrected.mode,
        "axis_px": (analysis.channel.frames.shape[2] - 1) / 2 + analysis.axis.offset_px,
        "roll_deg": analysis.axis.roll_deg,
        "motion": analysis.motion.method,
        "near_side_moves": near_side_moves(analysis.channel.angles_deg),
        "axis": analysis.axis.details,
        "corrections": analysis.corrected.details | analysis.completed.details,
        "motion_fit": analysis.motion.details,
        "fusion": analysis.fusion,
        "self_check": analysis.channel.self_check,
        "views": [dict(zip(poses, pose, strict=True)) for pose in zip(*poses.values(), strict=True)],
    }


def _version(package: str) -> str:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:  # run from a checkout, or frozen into a program
        return "unknown"


def _plain(value: Any) -> Any:
    """As JSON holds it. A number that is not finite becomes null."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, int) else str(value).encode(errors="replace").decode()
