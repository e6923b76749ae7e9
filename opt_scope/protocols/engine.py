"""Carrying out a protocol. A new scan and a resumed one take one path: a step is done if the journal lacks it."""

import contextlib
import itertools
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from opt_scope.codes import Code
from opt_scope.devices.rig import Rig
from opt_scope.errors import InputError, LightSpentError, SpecimenMovedError, Stopped
from opt_scope.findings import Command, Finding
from opt_scope.protocols.acquisition import Acquisition
from opt_scope.protocols.control import Control
from opt_scope.protocols.dose import Dose
from opt_scope.protocols.events import ChannelsFinished, Event, Listener, ScanFinished, StepStarted
from opt_scope.protocols.imaging import Imager
from opt_scope.protocols.light import Light, light_for, optics_for
from opt_scope.protocols.model import Protocol
from opt_scope.protocols.preparation import prepare
from opt_scope.protocols.restoring import restore
from opt_scope.protocols.steps.calibration import calibration_file
from opt_scope.protocols.steps.following import follow_drift
from opt_scope.protocols.steps.references import asks_operator
from opt_scope.protocols.stored_views import viewer_of
from opt_scope.storage.history import is_past, is_whole, read_history
from opt_scope.storage.journal import Lit, Positions
from opt_scope.storage.scan_folder import saved_pilots
from opt_scope.storage.scan_layout import JOURNAL, OVERVIEW, height_path, is_scan_folder, scans_in, time_point_path
from opt_scope.storage.scan_writer import ScanWriter, create_scan

_FOUND_AGAIN = (Code.CUT_OFF, Code.VIEWS_RETAKEN)  # the reconstruction finds these for itself, from all the views


@dataclass(frozen=True)
class Run:
    """One protocol on one rig."""

    protocol: Protocol
    rig: Rig
    control: Control
    listener: Listener
    positions: Positions  # as the operator left the stages
    force: bool = False  # resume even if the specimen has moved
    light_s: dict[Path, dict[str, float]] = field(default_factory=dict)  # spent, by scan folder and channel


def carry_out(run: Run, folder: Path) -> None:
    """Scan into `folder`, or go on with the scan that is there."""
    run.light_s.update({scan: read_history(scan).light_s for scan in scans_in(folder)})
    if run.protocol.time_lapse:
        _time_lapse(run, folder)
    elif run.protocol.overview:
        _overview_then_zoomed(run, folder)
    elif run.protocol.heights:
        _at_each_height(run, folder)
    else:
        with _scanning(run, folder) as (imager, scan):
            _get_ready(run, imager, scan)
            _acquire(run, imager, scan)


def _get_ready(run: Run, imager: Imager, scan: ScanWriter) -> None:
    history = scan.history
    if is_whole(scan.path, history):
        return
    if history.views and not (history.positions and history.prepared):
        raise InputError(
            f"{scan.path / JOURNAL} is lost, and the frames of this older scan do not say where the stages stood. "
            "Restore it from a copy.",
            Command("reconstruct", f"{scan.path} -o DIR", "To use the views that there are"),
        )
    if history.positions is None:
        scan.record(imager.positions)
    else:
        _restore(run, imager, scan)
        if history.prepared is None and asks_operator(run.rig, run.protocol.prepare):
            imager.ask("Make sure that the specimen is in its place.")
    if history.prepared is None:
        prepare(imager, _lights(run, scan), run.protocol, scan)


def _restore(run: Run, imager: Imager, scan: ScanWriter) -> None:
    try:
        restore(imager, _lights(run, scan), scan, run.force)
    except LightSpentError:
        # That channel can take no further view. Another must not go on with a specimen that was not compared.
        if len(run.protocol.channels) > 1 and not run.force:
            raise SpecimenMovedError("There is no light left to see whether the specimen has moved.") from None


def _acquire(run: Run, imager: Imager, scan: ScanWriter, scans_left: int = 1) -> None:
    """The light that is left is shared evenly among `scans_left`, of which this is the first."""
    lights = _lights(run, scan)
    for name, limit_s in imager.dose.limits_s.items():
        so_far_s = (view.light_s for view in scan.history.views.get(name, {}).values())
        before_views_s = min(so_far_s, default=imager.dose.spent_s().get(name, 0.0))
        imager.dose.limits_s[name] = before_views_s + (limit_s - before_views_s) / scans_left
    for group in [lights] if run.protocol.order == "interleaved" else [[light] for light in lights]:
        Acquisition(imager, group, run.protocol, scan).run()
        imager.announce(ChannelsFinished(scan.path, tuple(light.name for light in group)))
    imager.offset_focus(0.0)


def _time_lapse(run: Run, folder: Path) -> None:
    """Each time point is a scan of its own. Only the first is prepared, and the others follow the specimen's drift."""
    assert run.protocol.time_lapse
    clock, points = run.rig.clock, run.protocol.time_lapse.points
    due_s = clock.now()
    for point in range(points):
        path = time_point_path(folder, point)
        if is_past(path):
            run.listener(ChannelsFinished(path, tuple(plan.name for plan in run.protocol.ordered_channels())))
            run.listener(ScanFinished(path))
            continue
        with _scanning(run, path) as (imager, scan):
            if point and scan.history.prepared is None:
                positions = read_history(time_point_path(folder, point - 1)).positions
                scan.adopt_preparation(time_point_path(folder, 0), positions)
            _get_ready(run, imager, scan)
            if not scan.history.views:
                if clock.now() < due_s:
                    imager.announce(StepStarted(f"Waiting for time point {point}"))
                    imager.lamp_off()
                    imager.turn_to(run.protocol.angles_deg()[0])
                    imager.wait(due_s - clock.now())
                scan.set_started()
            due_s = clock.now() - _begun_ago_s(scan) + run.protocol.time_lapse.interval_s
            if point and run.protocol.prepare.centre and not scan.history.views:
                _follow(run, imager, scan, time_point_path(folder, 0))
            _acquire(run, imager, scan, points - point)


def _begun_ago_s(scan: ScanWriter) -> float:
    """For a time point that is resumed. It is never less than its views took, even if the date went back."""
    last = scan.history.last_view()
    return max(time.time(), last.time_s) - scan.description["started_s"] if last else 0.0


def _follow(run: Run, imager: Imager, scan: ScanWriter, first_point: Path) -> None:
    light = _lights(run, scan)[-1]
    pilots = saved_pilots(first_point, light.name)
    places = np.flatnonzero(np.isin(np.abs(pilots.angles_deg).round(-1), (0, 90))) if pilots else ()
    if pilots and len(places) == 2:
        first = [pilots.frames[place] for place in places]
        follow_drift(viewer_of(imager, light.in_one_plane(), scan), first, run.protocol)
        scan.record(imager.positions)


def _at_each_height(run: Run, folder: Path) -> None:
    """The top is the scan itself, and each further height a scan within it. The last one begun restores the bench."""

    def unless_cut_off(event: Event) -> None:
        if not (isinstance(event, Finding) and event.code == Code.CUT_OFF):  # each height is, by design
            run.listener(event)

    lower = replace(run, protocol=run.protocol.model_copy(update={"heights": None}), listener=unless_cut_off)
    with _scanning(run, folder) as (imager, top):
        begun = list(
            itertools.takewhile(
                lambda path: read_history(path).prepared, (height_path(folder, n) for n in itertools.count(1))
            )
        )
        if not begun:
            _get_ready(run, imager, top)
        elif not is_whole(folder, verify=True):
            with contextlib.closing(ScanWriter(begun[-1])) as last:
                _restore(run, imager, last)
            if not top.history.is_whole() and top.history.positions:  # it has lost a view
                imager.go_to(top.history.positions)
        assert top.history.prepared
        heights = len(top.history.prepared.heights_um)
        _acquire(run, imager, top, heights)
        positions = imager.positions
        for number, lift_um in enumerate(top.history.prepared.heights_um[1:], 1):
            if is_whole(height_path(folder, number), verify=True):
                continue
            with _scanning(replace(lower, positions=positions), height_path(folder, number)) as (here, scan):
                here.announce(StepStarted(f"Height {number + 1} of {heights}"))
                here.go_to(replace(positions, lift_um=lift_um))
                if scan.history.prepared is None:
                    scan.adopt_preparation(folder, here.positions)
                _acquire(lower, here, scan, heights - number)


def _overview_then_zoomed(run: Run, folder: Path) -> None:
    """The overview comes first, and does the centring: only it shows the whole outline."""
    assert run.protocol.overview
    ratio = run.protocol.overview.zoom_ratio
    wide = replace(run, protocol=run.protocol.model_copy(update={"overview": None}))
    uncentred = run.protocol.prepare.model_copy(update={"centre": False})
    zoomed = replace(run, protocol=run.protocol.model_copy(update={"prepare": uncentred}))
    with _scanning(run, folder) as (imager, scan):
        if not is_whole(folder / OVERVIEW, verify=True):
            imager.ask(f"Zoom out {ratio:g} times, for the overview.")
            with _scanning(wide, folder / OVERVIEW, ratio) as (wide_imager, overview):
                _get_ready(wide, wide_imager, overview)
                _acquire(wide, wide_imager, overview, 2)
            imager.dose.limits_s = _light_left_s(run, folder)
        if not scan.history.is_whole():
            imager.ask(f"Zoom in {ratio:g} times from the overview, for the scan itself.")
        if scan.history.positions is None and (centred := read_history(folder / OVERVIEW).positions):
            scan.record(centred)
        _get_ready(zoomed, imager, scan)
        _acquire(zoomed, imager, scan)


@contextlib.contextmanager
def _scanning(run: Run, path: Path, zoomed_out: float = 1.0) -> Iterator[tuple[Imager, ScanWriter]]:
    """However the block ends, the lamps go off first, and then the outcome is recorded."""
    pixel_size_um = run.rig.pixel_size_um and run.rig.pixel_size_um * zoomed_out
    if not is_scan_folder(path):
        run.rig.set_gain(None)  # the camera is described as the rig file has it
        create_scan(path, _description(run, pixel_size_um) | {"is_overview": zoomed_out > 1}, calibration_file(run.rig))
    with contextlib.closing(ScanWriter(path)) as scan:
        dose = Dose(run.rig.clock, run.light_s.setdefault(path, {}))
        dose.limits_s = _light_left_s(run, path)

        def record_light() -> None:
            if (spent_s := {name: round(s, 4) for name, s in dose.spent_s().items() if s}) != scan.history.light_s:
                scan.record(Lit(spent_s))

        def announce(event: Event) -> None:
            if isinstance(event, Finding) and event not in scan.history.findings and event.code not in _FOUND_AGAIN:
                scan.record(event)
            elif isinstance(event, StepStarted | ChannelsFinished):
                record_light()
            run.listener(event)

        try:
            scan.set_status("running")
            imager = Imager(run.rig, run.control, announce, run.positions)
            imager.pixel_size_um, imager.dose = pixel_size_um, dose
            yield imager, scan
            scan.set_status("complete")
        except BaseException as error:
            run.rig.make_safe()
            dose.lamp_off()
            stopped = isinstance(error, Stopped | KeyboardInterrupt)
            with contextlib.suppress(OSError):  # on a full disk it stays "running", and the cause is still raised
                scan.set_status("stopped" if stopped else "failed", str(error) or type(error).__name__)
                record_light()
            raise
    run.listener(ScanFinished(path))


def _light_left_s(run: Run, path: Path) -> dict[str, float]:
    """Of each limit, what the other time points, heights or the overview have not spent."""
    others = [spent_s for scan, spent_s in run.light_s.items() if scan != path]
    limited = (plan for plan in run.protocol.channels if plan.max_light_s)
    return {plan.name: (plan.max_light_s or 0.0) - sum(one.get(plan.name, 0.0) for one in others) for plan in limited}


def _lights(run: Run, scan: ScanWriter) -> list[Light]:
    """The channels, with the exposures that preparation found once it is over."""
    lights = [light_for(plan, run.rig.file) for plan in run.protocol.ordered_channels()]
    prepared = scan.history.prepared
    return [replace(light, exposure_ms=prepared.exposure_ms[light.name]) for light in lights] if prepared else lights


def _description(run: Run, pixel_size_um: float | None) -> dict[str, Any]:
    protocol, rig = run.protocol, run.rig
    return {
        "started_s": time.time(),
        "channels": [
            {
                "name": plan.name,
                "mode": plan.mode,
                "colour": plan.colour,
                "lamp": light_for(plan, rig.file).lamp,
                "optics": asdict(optics_for(plan, rig.file)),
            }
            for plan in protocol.ordered_channels()
        ],
        "views": len(protocol.angles_deg()),
        "interleaved": protocol.order == "interleaved",
        "zoom_ratio": protocol.overview and protocol.overview.zoom_ratio,
        "pixel_size_um": pixel_size_um,
        "full_scale": float(rig.camera.full_scale),
        "camera": rig.camera.settings(),
        "rig": rig.file.model_dump(mode="json"),
        "protocol": protocol.model_dump(mode="json"),
    }
