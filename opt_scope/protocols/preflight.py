"""Whether a protocol can run on a rig, and what it will cost. Nothing moves."""

import math
import shutil
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from opt_scope.codes import Code
from opt_scope.coverage import AngularCoverage
from opt_scope.devices.rig import Rig
from opt_scope.errors import CannotStartError, DeviceError, InputError, OptScopeError
from opt_scope.findings import Action, Edit, Finding
from opt_scope.processing.grid import VolumeGrid
from opt_scope.processing.rays.stated import rays_of
from opt_scope.protocols.acquisition import PILOT_ANGLES_DEG
from opt_scope.protocols.continuous import RUN_UP_S, turning_speed
from opt_scope.protocols.imaging import light_for, optics_for
from opt_scope.protocols.model import ChannelPlan, Protocol
from opt_scope.protocols.steps.calibration import calibration_file
from opt_scope.protocols.steps.focus import can_focus
from opt_scope.storage.channel import Optics

_ASSUMED_MS = 100.0  # for an exposure that is still to be found
_ASSUMED_HEIGHTS = 3
_FEW_VIEWS = 100
_WITHOUT_DECONVOLUTION = Edit("processing.deconvolve", False, "To do without")
_LEAST_VIEWS = 20
_WIDEST_GAP_DEG = 20.0
_READOUT_S = 0.03
_CENTRING_TURNS = 3.0
_EXTRA_FRAMES = len(PILOT_ANGLES_DEG) + 5  # pilot views, and the self-check


@dataclass(frozen=True)
class Estimate:
    """What a scan will cost. An exposure that is still to be found counts as 100 ms, and such heights as three."""

    duration_s: float
    light_s: dict[str, float]  # how long each channel's lamp shines on the specimen
    frame_bytes: int
    volume_bytes: int
    free_bytes: int
    findings: tuple[Finding, ...]


def preflight(protocol: Protocol, rig: Rig, folder: Path, saved_bytes: int = 0) -> Estimate:
    """Raises one InputError that lists every reason why the scan could not finish."""
    estimate = _estimate(protocol, rig, folder)
    problems = [*_refusals(protocol, rig), *_shortcomings(protocol, rig)]
    if estimate.frame_bytes - saved_bytes > estimate.free_bytes:
        full = InputError(
            f"The frames need {(estimate.frame_bytes - saved_bytes) / 1e9:.2f} GB, and {folder} has "
            f"{estimate.free_bytes / 1e9:.2f} GB free. Make room, or choose another disk."
        )
        problems.append(full)
    if problems:
        raise CannotStartError(*problems)
    return estimate


def _refusals(protocol: Protocol, rig: Rig) -> Iterator[OptScopeError]:
    """What the rig itself would refuse later."""
    angles_deg = protocol.angles_deg()
    checks: list[Callable[[], object]] = [partial(calibration_file, rig)]
    checks += [partial(light_for, plan, rig.file) for plan in protocol.channels]
    if protocol.processing.deconvolve:
        checks += [partial(_require_lens, plan, rig) for plan in protocol.channels]
    if protocol.processing.rays == "auto":
        checks.append(partial(_require_rays, rig))
    targets = [(rig.rotation, [angles_deg.min()]), (rig.rotation, [angles_deg.max()])]
    if rig.lift and rig.file.lift:
        targets.append((rig.lift, [rig.file.lift.out_um]))
    elif rig.xy and rig.file.xy and rig.file.xy.out_um:
        targets.append((rig.xy, list(rig.file.xy.out_um)))
    if rig.focus:
        targets += [(rig.focus, [rig.focus.position()[0] + plan.focus_offset_um]) for plan in protocol.channels]
    checks += [partial(stage.check_limits, *target) for stage, target in targets]
    for check in checks:
        try:
            check()
        except (InputError, DeviceError) as error:
            yield error


def _require_rays(rig: Rig) -> None:
    try:
        rays_of(Optics(**rig.file.lens.model_dump()), rig.camera.shape(), rig.pixel_size_um)
    except InputError as error:
        raise InputError(error.cause(), Action("Correct [lens] or pixel_size_um in the rig file.")) from error


def _require_lens(plan: ChannelPlan, rig: Rig) -> None:
    if not rig.pixel_size_um:
        raise InputError(
            "Deconvolution needs the pixel size. Add pixel_size_um to the rig file.", _WITHOUT_DECONVOLUTION
        )
    if not optics_for(plan, rig.file).wavelength_nm:
        raise InputError(
            f"Deconvolution needs the wavelength of '{plan.name}'. Add wavelength_nm to that channel, or to its "
            "lamp in the rig file.",
            _WITHOUT_DECONVOLUTION,
        )


def _shortcomings(protocol: Protocol, rig: Rig) -> Iterator[OptScopeError]:
    """What the protocol needs and the rig lacks."""
    step_deg, angles_deg = rig.rotation.device.step, protocol.angles_deg()
    if protocol.angles == "even" and step_deg > 1.001 * (angles_deg[1] - angles_deg[0]):
        most = int(protocol.range_deg / step_deg + 1e-6)
        yield InputError(f"The rotation moves in steps of {step_deg:g}°, which allows {most} views. Ask for no more.")
    if not rig.focus and any(plan.focus_offset_um for plan in protocol.channels):
        yield InputError("A channel has a focus_offset_um, but the rig has no [focus]. Remove the offset.")
    if protocol.prepare.focus and not can_focus(rig):
        yield InputError(
            "Focusing needs a motorised [focus] and the pixel size. Add them to the rig.",
            Edit("prepare.focus", False, "To do without"),
        )
    if protocol.prepare.centre_on_px and not rig.xy:
        yield InputError(
            "Centring on a point needs an [xy] stage. Add one to the rig.",
            Edit("prepare.centre_on_px", None, "To do without"),
        )
    if not rig.operator and (protocol.overview or protocol.prepare.references == "prompt"):
        yield InputError(
            "This protocol asks the operator for help, and nobody can answer. Run it in a terminal or the window."
        )
    yield from _for_its_kind(protocol, rig)
    by_hand = any(lamp.manual for lamp in rig.lamps.values()) or bool(rig.filter_wheel and rig.filter_wheel.manual)
    if by_hand and protocol.order == "interleaved" and len(protocol.channels) > 1:
        yield InputError(
            'Interleaved channels would need a lamp or filter changed by hand in every view. Use "sequential".'
        )


def _for_its_kind(protocol: Protocol, rig: Rig) -> Iterator[OptScopeError]:
    rotation, xy = rig.rotation.device, rig.file.xy
    if protocol.rotation == "continuous":
        if not rotation.sets_speed:
            yield InputError(
                f"The rotation stage ('{rig.file.rotation.driver}') cannot turn at a set speed and be read meanwhile. "
                'Set rotation = "stepped", or give the rig file the keys that its driver needs for that.'
            )
        if rig.file.rotation.triggers_camera and not (rotation.sends_triggers and rig.camera.takes_triggers):
            lacking = "camera's trigger_properties" if rotation.sends_triggers else "rotation stage's set_triggers"
            yield InputError(
                f"rotation.triggers_camera needs the {lacking}. Add that to the rig file, or remove the key."
            )
        if xy and xy.mounted == "under-rotor" and xy.centres and protocol.prepare.centre:
            yield InputError(
                "An XY stage under the rotor cannot follow a specimen that keeps turning.",
                Edit("prepare.centre", False),
            )
    if protocol.heights and not (rig.lift and rig.pixel_size_um):
        yield InputError("[heights] needs a [lift] and the pixel size. Add them to the rig file, or remove the table.")


def _estimate(protocol: Protocol, rig: Rig, folder: Path) -> Estimate:
    angles_deg, turning = protocol.angles_deg(), rig.rotation.mechanics
    views, interleaved = len(angles_deg), protocol.order == "interleaved"
    moving_s = float(np.abs(np.diff(angles_deg)).sum()) / turning.speed + views * turning.settle_s
    exposing_s, light_s = 0.0, {}
    scans = protocol.time_lapse.points if protocol.time_lapse else 2 if protocol.overview else 1
    scans *= (protocol.heights.count or _ASSUMED_HEIGHTS) if protocol.heights else 1
    continuous, (rows, columns) = protocol.rotation == "continuous", rig.camera.shape()
    moving_s = 2 * RUN_UP_S if continuous else moving_s
    for plan in protocol.channels:
        frame_s = (_ASSUMED_MS if plan.exposure_ms == "auto" else plan.exposure_ms) / 1000 + _READOUT_S
        if continuous:
            step_deg, smear_deg = protocol.range_deg / views, math.degrees(protocol.smear_px / (0.4 * columns))
            frame_s = step_deg / min(
                turning_speed(step_deg, frame_s, frame_s - _READOUT_S, smear_deg, False), turning.speed
            )
        own_s = (views * plan.average + _EXTRA_FRAMES) * frame_s + plan.warm_up_s
        exposing_s += own_s
        light_s[plan.name] = scans * (own_s + (0 if interleaved or plan.lamp_only_while_exposing else moving_s))
    # Each pass also turns forth and back for its pilot views, and back after its self-check.
    scan_s = exposing_s + (moving_s + 3 * 360 / turning.speed) * (1 if interleaved else len(protocol.channels))
    pace_s = max(scan_s, protocol.time_lapse.interval_s) if protocol.time_lapse else scan_s
    centring_s = _CENTRING_TURNS * 360 / turning.speed if protocol.prepare.centre and rig.xy else 0.0
    sample_bytes = 1 if rig.camera.full_scale < 256 else 2 if rig.camera.full_scale < 65536 else 4
    view_bytes = sum(4 if plan.average > 1 else sample_bytes for plan in protocol.channels) * rows * columns
    frame_bytes = scans * (views + _EXTRA_FRAMES) * view_bytes
    output = protocol.processing.output
    widened = columns * 9 // 5 if protocol.offset_axis else columns
    tall = scans if protocol.heights else 1
    voxels = math.prod(VolumeGrid.for_frames((rows * tall, widened), None, protocol.processing).shape) // tall
    volume_bytes = scans * len(protocol.channels) * voxels * np.dtype(output.dtype).itemsize
    free_bytes = shutil.disk_usage(next(path for path in (folder, *folder.resolve().parents) if path.exists())).free
    findings = [*_coverage_findings(angles_deg), *_step_findings(angles_deg, rig.rotation.device.step)]
    if (
        protocol.angles == "even"
        and protocol.range_deg == 360
        and _LEAST_VIEWS <= views < _FEW_VIEWS
        and views % 2 == 0
    ):
        statement = f"Opposed views look along one line. {views + 1} views would give twice the directions of {views}."
        findings.append(Code.EVEN_VIEWS.finding(statement))
    if frame_bytes + volume_bytes > free_bytes:
        statement = f"The frames fit on the disk, but the volume of {volume_bytes / 1e9:.1f} GB may not."
        findings.append(Code.DISK_SPACE.finding(statement, Action("Make room.")))
    if protocol.time_lapse and protocol.time_lapse.points > 1 and 0 < protocol.time_lapse.interval_s < scan_s:
        statement = (
            f"A time point takes about {scan_s:.0f} s, longer than the interval. They will follow without a pause."
        )
        findings.append(Code.INTERVAL.finding(statement))
    duration_s = centring_s + (scans - 1) * pace_s + scan_s
    return Estimate(duration_s, light_s, frame_bytes, volume_bytes, free_bytes, tuple(findings))


def _coverage_findings(angles_deg: np.ndarray) -> Iterator[Finding]:
    views, gap_deg = len(angles_deg), AngularCoverage(angles_deg).missing_wedge[1]
    if views < _LEAST_VIEWS:
        statement = f"{views} views are too few for a volume."
        remedy = Action("Take 41 or more, and a few hundred for fine detail.")
        yield Code.FEW_VIEWS.finding(statement, remedy, severity="warning")
    elif gap_deg > _WIDEST_GAP_DEG:
        statement = f"The views miss {gap_deg:.0f}° of the 180° that a volume needs, so it will be smeared."
        yield Code.SHORT_ARC.finding(statement, Action("Scan 360°."))


def _step_findings(angles_deg: np.ndarray, step_deg: float) -> Iterator[Finding]:
    worst_deg = max(abs(math.remainder(angle, step_deg)) for angle in angles_deg) if step_deg else 0.0
    if worst_deg > 0.01:
        statement = (
            f"The motor's steps of {step_deg:g}° miss the angles by up to {worst_deg:.2f}°. "
            "The angles that it reaches are recorded and used."
        )
        yield Code.MOTOR_STEPS.finding(statement)
