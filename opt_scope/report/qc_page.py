"""qc.html: the figures of a bench and their trends, on one page."""

from collections.abc import Mapping, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

from markupsafe import Markup

from opt_scope.report.page import templates
from opt_scope.report.plots import Curve, plot
from opt_scope.report.trends import OF_BENCH, OF_CHANNEL, figure, figures_of
from opt_scope.storage.durable import replacing
from opt_scope.storage.qc_history import Check

_TRENDS = (
    ("Bead width", "px", ("fwhm_px.radial", "fwhm_px.tangential", "fwhm_px.axial")),
    ("The axis", "degrees", ("wobble_deg", "tip_deg", "roll_deg")),
    ("A turn of the stage", "degrees", ("turn_deg",)),
    ("The lens", "%", ("perspective_percent", "distortion_percent")),
)
_MOST_CURVES = 3


def write_qc_page(path: Path, qc: Mapping[str, Any], history: Sequence[Check]) -> None:
    beads = qc["each_bead"]
    widths = [Curve(name, beads["distance_px"], beads[name], dots=True) for name in qc["fwhm_px"]]
    page = templates().get_template("qc.html").render(
        qc, rows=summary_rows(qc), of_channel=OF_CHANNEL, trends=_trends(qc, history), checks=len(history),
        widths=plot(widths, "distance from the axis (px)", "width at half height (px)", 1.0),
    )  # fmt: skip
    with replacing(path) as file:
        file.write(page.encode(errors="replace"))


def headline(qc: Mapping[str, Any]) -> str:
    if qc["changes"]:
        return "The bench has changed."
    return "Nothing has changed." if qc["earlier_checks"] else "There is no earlier check of this rig."


def summary_rows(qc: Mapping[str, Any]) -> list[tuple[str, str]]:
    """The bench's own figures, each with its label."""
    values, added = figures_of(qc), {}
    for name, width_um in (qc["fwhm_um"] or {}).items():
        added[f"fwhm_px.{name}"] = f", or {width_um:.1f} µm"
    if qc["steps_per_turn"]:
        added["turn_deg"] = f", so a whole turn takes {qc['steps_per_turn']:.1f} steps"
    for name in ("perspective", "distortion"):
        added[f"{name}_percent"] = f" ± {max(qc[f'{name}_uncertainty_percent'] or 0, 0.1):.1f} %"
    if qc["pupil_distance_mm"]:
        added["perspective_percent"] += f", from a pupil {qc['pupil_distance_mm']:.4g} mm away"
    if qc["distortion_percent"]:
        added["distortion_percent"] += ", a barrel" if qc["distortion_percent"] < 0 else ", a pincushion"
    rows = [(kind.label, kind.text(values[key]) + added.get(key, "")) for key, kind in OF_BENCH.items()]
    if qc["index_mismatch_percent"]:
        rows.append(("The gel's index, against the bath's", f"{qc['index_mismatch_percent']:+.1f} %"))
    return [("Beads", f"{qc['beads']} in '{qc['channel']}'"), *rows]


def _trends(qc: Mapping[str, Any], history: Sequence[Check]) -> dict[str, Markup]:
    if len(history) < 2:
        return {}
    names = [channel["name"] for channel in qc["channels"]]
    groups = [
        *_TRENDS,
        *((OF_CHANNEL[key].label, OF_CHANNEL[key].unit or "times", tuple(f"{key}:{name}" for name in names))
          for key in ("magnification", "evenness_percent", "noise_counts")),
    ]  # fmt: skip
    is_one_day = history[-1].date - history[0].date < timedelta(days=1)
    time_unit, step = ("minutes", timedelta(minutes=1)) if is_one_day else ("days", timedelta(days=1))
    times = [(check.date - history[-1].date) / step for check in history]
    plots = {}
    for title, unit, keys in groups:
        shown = [key for key in keys if key in history[-1].figures][:_MOST_CURVES]
        curves = [Curve(_name(key), times, [one.figures.get(key, float("nan")) for one in history]) for key in shown]
        if curves:
            kind = figure(shown[0])[1]
            span = 4 * (kind.tolerance + kind.relative * history[-1].figures[shown[0]])
            label = figure(shown[0])[0] if len(shown) == 1 else title  # one curve has no legend
            plots[label] = plot(curves, f"{time_unit} from this check", unit, span)
    return plots


def _name(key: str) -> str:
    """For a legend."""
    return key.partition(":")[2][:18] or key.rpartition(".")[2].partition("_")[0]
