"""The command `qc`, as a function."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from opt_scope.api.qc.scanning import require_views, scan_beads
from opt_scope.api.stored.inputs import Inputs, input_paths, scan_description
from opt_scope.api.stored.job import Job
from opt_scope.api.stored.options import OPTIONS
from opt_scope.api.stored.result import Progress, cancellable, step
from opt_scope.api.stored.result_writer import make_folder
from opt_scope.devices.drivers import Operator
from opt_scope.devices.rig_edit import set_in_rig
from opt_scope.devices.rig_file import RigFile, load_rig
from opt_scope.errors import InputError
from opt_scope.findings import Action
from opt_scope.presets import locate, presets
from opt_scope.processing.pipeline import prepare
from opt_scope.processing.qc.figures import against_first, bead_figures, light_and_noise
from opt_scope.processing.qc.tracks import FEWEST_BEADS
from opt_scope.processing.settings import Settings
from opt_scope.protocols.events import Listener
from opt_scope.report.qc_page import write_qc_page
from opt_scope.report.summary import as_json, version_of
from opt_scope.report.trends import changes, figures_of
from opt_scope.storage.durable import write_json
from opt_scope.storage.naming import as_name
from opt_scope.storage.qc_history import Check, add_check, read_history
from opt_scope.text_files import suggest, with_home

FORMAT_VERSION = 1

_INPUT_KEYWORDS = [keyword for keyword, option in OPTIONS.items() if option.per_input]
_MOST_SPREAD_PERCENT = 20  # of the spots' sizes. Simulated beads show up to 4 %, and a specimen's spots over 30 %
_FIGURES, _PAGE = "qc.json", "qc.html"
_OWN = ("findings", "doubt_px", "shrinkage_percent", "shrinkage_uncertainty_percent")  # of the sample, not the bench


@dataclass(frozen=True)
class QcResult:
    """`figures` is the content of qc.json, and `page` is the report."""

    figures: dict[str, Any]
    page: Path


def qc(
    inputs: Inputs | None, output: str | Path, *, rig: str | Path | None = None, lamps: Sequence[str] = (),
    views: int | None = None, store: bool = False, history: str | Path | None = None, operator: Operator | None = None,
    on_event: Listener | None = None, on_progress: Progress | None = None, **options: Any,
) -> QcResult:  # fmt: skip
    """Measure a bench from a scan of beads in a gel, and write qc.json and qc.html into the folder `output`.

    With `inputs` of None it first scans the beads on `rig`, with its `lamps` or all, and so many `views`. Otherwise
    `rig` only says whose history the check joins, and `options` are those of `reconstruct` from `mode` to `zoom_ratio`.
    `history` is that file: by default it lies beside the rig file, or else beside `output`. `store` writes the lens's
    values into the rig file. `operator` and `on_event` are those of `connect`.
    """
    folder, options = Path(output), {key: value for key, value in options.items() if value is not None}
    _check_request(inputs is None, folder, bool(lamps or views), options)
    rig = rig or (None if inputs else "sim")
    own_file = own_rig_file(rig) if rig else None
    if store and not own_file:
        raise InputError("The lens's values can only be stored in a rig file of your own. Give that file as the rig.")
    rig_file, paths = load_rig(rig) if rig else None, input_paths(inputs) if inputs else [folder / "scan"]
    name = _rig_name(rig_file, paths if inputs else [])
    default = (
        own_file.with_name(f"{own_file.stem}-qc.json")
        if own_file
        else folder.resolve().parent / f"{as_name(name)}-qc.json"
    )
    history = with_home(history or default).resolve()
    read_history(history)
    make_folder(history.parent)
    if inputs is None and rig_file:
        scan_beads(rig_file, paths[0], lamps, views, operator, on_event, on_progress)

    with cancellable(on_progress) as progress:
        figures = as_json(_measured(paths, rig_file, options, progress))
    make_folder(folder)
    sources = [str(path.resolve()) for path in paths]
    check = Check(date=_date(paths), inputs=sources, folder=str(folder.resolve()), figures=figures_of(figures))
    checks = add_check(history, check)
    about = {"format_version": FORMAT_VERSION, "version": version_of("opt-scope"), "rig": name, "inputs": sources}
    about |= {"date": check.date.isoformat(timespec="seconds"), "history": str(history)}
    figures = about | {"earlier_checks": checks.index(check), "changes": list(changes(check, checks))} | figures
    result = QcResult(figures, folder / _PAGE)
    write_qc_page(result.page, figures, checks[: checks.index(check) + 1])
    write_json(folder / _FIGURES, figures)
    if store and own_file:
        store_lens(result, own_file)
    return result


def store_lens(result: QcResult, rig: Path) -> None:
    """Write perspective and distortion into a rig file, and the magnification of each channel named as a lamp."""
    figures, lamps = result.figures, load_rig(rig).lamps
    if figures["pupil_distance_px"] and not figures["pupil_distance_mm"]:
        raise InputError(
            f"The pupil's distance cannot be stored without the pixel size, so {rig} is as it was.",
            Action(
                f"The check itself is in {result.page}. Put pixel_size_um at the top of the rig file, above its first "
                "table, and check again into another folder."
            ),
        )
    values: dict[tuple[str, ...], float | None] = {
        ("lens", "pupil_distance_mm"): _digits(max(figures["pupil_distance_mm"] or 0, 0), 4),
        ("lens", "distortion_percent"): _digits(figures["distortion_percent"], 3),
    }
    first, *others = figures["channels"]
    sizes = {one["name"]: one["magnification"] for one in others if one["magnification"] and one["name"] in lamps}
    if sizes and first["name"] in lamps:
        # Lamps that were not measured this time keep their own values, so the first one's stays the measure.
        unit = lamps[first["name"]].magnification or 1.0
        sizes[first["name"]] = 1.0
        values |= {("lamps", name, "magnification"): round(size * unit, 5) for name, size in sizes.items()}
    set_in_rig(rig, values, f"measured by opt-scope qc on {figures['date'][:10]}")


def _digits(value: float, count: int) -> float | None:
    return float(f"{value:.{count}g}") or None


def _check_request(scans: bool, folder: Path, has_scan_options: bool, options: Mapping[str, Any]) -> None:
    for key in options.keys() - set(_INPUT_KEYWORDS):
        raise InputError(f"Unknown option '{key}'. {suggest(key, _INPUT_KEYWORDS)}")
    if scans and options:
        raise InputError(f"{OPTIONS[min(options)].flag} describes a stored scan, and none is given. Leave it out.")
    if has_scan_options and not scans:
        raise InputError("Lamps and views are chosen for a new scan, and a stored one is given. Leave them out.")
    for name in (name for name in (_FIGURES, _PAGE) if (folder / name).exists()):
        raise InputError(f"{folder} already holds {name}, which is left as it is. Choose another output folder.")


def own_rig_file(rig: str | Path) -> Path | None:
    """None for a preset."""
    path = locate("rig", rig).resolve()
    return None if path in {preset.resolve() for preset in presets("rig").values()} else path


def _rig_name(rig: RigFile | None, paths: Sequence[Path]) -> str:
    return rig.name if rig else str((scan_description(paths) or {}).get("rig", {}).get("name", "unnamed"))


def _date(paths: Sequence[Path]) -> datetime:
    """Of the scan, or else of its files."""
    scan = scan_description(paths)
    return datetime.fromtimestamp(scan["started_s"] if scan else paths[0].stat().st_mtime)


def _measured(
    paths: Sequence[Path], rig: RigFile | None, options: Mapping[str, Any], progress: Progress | None
) -> dict[str, Any]:
    """The bench's own figures are those of the first channel that shows beads."""
    channels, settings = Job.of(paths, **options).channels, Settings()
    if channels[0].below:
        raise InputError("The scan has several heights. Check the bench with a scan of one.")
    require_views(len(channels[0].angles_deg))
    if rig and rig.pixel_size_um:
        channels = [one.with_all(pixel_size_um=one.pixel_size_um or rig.pixel_size_um) for one in channels]
    prepared = prepare(channels, settings, advance=step(progress, "Correcting and aligning"))
    by_beads = [
        bead_figures(one, settings, step(progress, f"Measuring the beads in {one.channel.name}")) for one in prepared
    ]
    if (best := next((number for number, one in enumerate(by_beads) if one["beads"]), None)) is None:
        raise InputError(
            f"Fewer than {FEWEST_BEADS} beads can be followed through the scan.",
            Action("Use a gel with 20 to 100 beads in view, in focus, that show in at least one of the lamps."),
        )
    entries = [
        {"name": one.channel.name, "mode": one.mode, "beads": beads["beads"], "fwhm_px": beads.get("fwhm_px")}
        | (against_first(one, prepared[0]) if one is not prepared[0] else {})
        | light_and_noise(one)
        for one, beads in zip(prepared, by_beads, strict=True)
    ]
    own = {key: value for key, value in by_beads[best].items() if key not in _OWN}
    rotation = (scan_description(paths) or {}).get("rig", {}).get("rotation") or (
        rig.rotation.model_dump() if rig else {}
    )
    stated = rotation.get("steps_per_turn")
    are_alike, notes = own["size_spread_percent"] <= _MOST_SPREAD_PERCENT, []
    steps = stated * 360 / own["turn_deg"] if are_alike and isinstance(stated, int | float) else None
    if not are_alike:
        notes.append(
            f"The spots differ in size by {own['size_spread_percent']:.0f} %, so they are clumps or parts of a "
            "specimen. Do not trust the widths or the figures of the stage. Check again with single beads of one size."
        )
    if any(one.code == "saturated" for one in prepared[best].findings):
        notes.append("The beads saturate the camera, so they seem wider than they are. Shorten the exposure.")
    return {"channel": prepared[best].channel.name, **own, "steps_per_turn": steps, "channels": entries, "notes": notes}
