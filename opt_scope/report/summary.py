"""report.json."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from opt_scope.processing.pipeline import Analysis
from opt_scope.processing.settings import Settings

FORMAT_VERSION = 1


def summarise(analyses: Sequence[Analysis], settings: Settings, scan: dict[str, Any] | None) -> dict[str, Any]:
    findings = [asdict(finding) | {"channel": one.channel.name} for one in analyses for finding in one.findings]
    severities = {finding["severity"] for finding in findings}
    return {
        "format_version": FORMAT_VERSION,
        "verdict": "rescan" if "rescan" in severities else "usable" if "warning" in severities else "good",
        "channels": [_channel(analysis) for analysis in analyses],
        "warnings": [finding for finding in findings if finding["severity"] != "note"],
        "notes": [finding for finding in findings if finding["severity"] == "note"],
        "settings": settings.model_dump(mode="json"),
        "scan": scan,
    }


def _channel(analysis: Analysis) -> dict[str, Any]:
    geometry = analysis.geometry
    poses = {name: values.tolist() for name, values in vars(geometry).items()}
    poses["gain"] = analysis.corrected.gains.tolist()
    return {
        "name": analysis.channel.name,
        "mode": analysis.corrected.mode,
        "axis_px": (analysis.channel.frames.shape[2] - 1) / 2 + analysis.axis.offset_px,
        "roll_deg": analysis.axis.roll_deg,
        "motion": analysis.motion.method,
        "axis": analysis.axis.details,
        "corrections": analysis.corrected.details | analysis.completed.details,
        "motion_fit": analysis.motion.details,
        "fusion": analysis.fusion,
        "self_check": analysis.channel.self_check,
        "views": [dict(zip(poses, pose, strict=True)) for pose in zip(*poses.values(), strict=True)],
    }
