"""The command `check`, as a function: every device of a rig is tried, whatever becomes of the others."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from opt_scope.api.bench.connections import connections
from opt_scope.api.bench.watchdog import watched
from opt_scope.devices.conformance import Rules, trial_target
from opt_scope.devices.drivers import Connections
from opt_scope.devices.interfaces import Adjustable, Camera, Device, FilterWheel, Lamp
from opt_scope.devices.rig import open_device, open_lamp, open_stage
from opt_scope.devices.rig_file import RigFile, load_rig
from opt_scope.devices.saturation import correct_full_scale, range_in
from opt_scope.errors import DeviceError, InputError, OptScopeError, Stopped
from opt_scope.protocols.imaging import RUN_UP_DEG
from opt_scope.protocols.self_check import RUN_OUT_DEG
from opt_scope.protocols.steps.calibration import changed_settings
from opt_scope.storage.calibration import load_calibration

_EXPOSURE_MS = 10.0
_TRIAL_UM = 100.0
_SCANNED_DEG = (-RUN_UP_DEG, 360 + RUN_OUT_DEG)  # from a scan's run-up to the end of its self-check


@dataclass(frozen=True)
class DeviceCheck:
    """What `check` learnt of one device."""

    name: str  # its table in the rig file
    found: tuple[str, ...]  # what is connected, and what it did
    cautions: tuple[str, ...]  # what works, but may spoil a scan
    error: OptScopeError | None


@dataclass(frozen=True)
class CheckReport:
    """The outcome of `check`, with the devices in the order in which they were opened."""

    rig: str
    devices: tuple[DeviceCheck, ...]

    @property
    def ok(self) -> bool:
        return not any(device.error for device in self.devices)


def check(
    rig: str | Path | RigFile = "sim", *, home: bool = False, move: bool = False, lamps: bool = False,
    conformance: bool = False,
) -> CheckReport:  # fmt: skip
    """Connect to each device, read it, and take a frame. A device that fails is reported, not raised.

    Nothing moves and no lamp is lit, unless asked: `home` drives each stage to its reference switch, `move` turns the
    rotor as far as a scan does, takes the other stages a little way and visits each filter, and `lamps` lights each
    lamp for one frame. `conformance` tries every rule that a driver must keep, which moves stages and lights lamps.
    """
    shared = connections(load_rig(rig), _nobody)
    return check_connections(shared, home=home, move=move, lamps=lamps, conformance=conformance)


def check_connections(
    shared: Connections, *, home: bool = False, move: bool = False, lamps: bool = False, conformance: bool = False
) -> CheckReport:
    checker = _Checker(shared, home, move, conformance)
    with watched(shared.rig), shared.cleanup:
        for name in shared.rig.devices():
            checker.note(name, checker.look_at(name))
        for name, lamp in checker.lamps.items() if lamps else ():
            checker.note(name, checker.flash(name, lamp))
    checks = (
        DeviceCheck(name, tuple(found), tuple(checker.cautions.get(name, ())), checker.errors.get(name))
        for name, found in checker.found.items()
    )
    return CheckReport(shared.rig.name, tuple(checks))


def _nobody(request: str) -> None:
    """The operator of a check, which works no manual device."""
    raise InputError(f"A check cannot ask for this: {request} Use a scan or the window.")


@dataclass
class _Checker:
    """Its steps yield each fact as they find it, so that a failure keeps those before it."""

    shared: Connections
    home: bool
    move: bool
    conformance: bool
    camera: Camera | None = None
    wheel: FilterWheel | None = None
    lamps: dict[str, Lamp] = field(default_factory=dict)
    found: dict[str, list[str]] = field(default_factory=dict)
    cautions: dict[str, list[str]] = field(default_factory=dict)
    errors: dict[str, OptScopeError] = field(default_factory=dict)

    def note(self, name: str, facts: Iterator[str]) -> None:
        found = self.found.setdefault(name, [])
        try:
            for fact in facts:
                found.append(fact)
        except Stopped:
            raise
        except OptScopeError as error:
            first = next((other for other, known in self.errors.items() if known is error), None)
            self.errors[name] = DeviceError(name, f"it shares the connection of [{first}].") if first else error
        except Exception as error:  # from a lab's own driver, most likely
            self.errors[name] = DeviceError(name, f"its driver failed ({type(error).__name__}: {error}). Report that.")

    def look_at(self, name: str) -> Iterator[str]:
        if name == "camera":
            return self._camera()
        if name == "filter_wheel":
            return self._wheel()
        return self._lamp(name) if name.startswith("lamps.") else self._stage(name)

    def flash(self, name: str, lamp: Lamp) -> Iterator[str]:
        rig, camera = self.shared.rig, self.camera
        if camera is None or lamp.manual:
            return
        wanted = rig.lamps[name.removeprefix("lamps.")].filter
        if wanted and rig.filter_wheel and self.wheel and not self.wheel.manual:
            self.wheel.select(rig.filter_wheel.slot_of(wanted))
        dark = _fresh_frame(camera)
        try:
            lamp.switch(True)
            rise = _fresh_frame(camera) - dark
        finally:
            lamp.switch(False)
        yield f"it adds {rise.mean():.1f} counts on average"
        if rise.mean() <= 10 * np.diff(rise).std() / np.sqrt(rise.size):
            self.cautions[name].append("The camera does not see it. Check the lamp, the filter and the specimen.")

    def _introduce(self, name: str, device: Device) -> str:
        self.cautions[name] = list(device.cautions)
        if getattr(device, "manual", False):
            self.cautions[name].append("A scan needs somebody at the terminal or the window to work it.")
        return device.describe()

    def _rules(self, name: str) -> Rules:
        return Rules(name, self.shared.clock)

    def _lamp(self, name: str) -> Iterator[str]:
        lamp = self.lamps[name] = open_lamp(name.removeprefix("lamps."), self.shared)
        yield self._introduce(name, lamp)
        if not lamp.manual:
            yield "switched off"
            yield from _controls_of(lamp)
            yield from self._rules(name).of_lamp(lamp) if self.conformance else ()

    def _camera(self) -> Iterator[str]:
        rig, camera = self.shared.rig, open_device(Camera, "camera", self.shared)
        yield self._introduce("camera", camera)
        yield from _controls_of(camera)
        yield from self._rules("camera").of_camera(camera) if self.conformance else ()
        exposure_ms, frame = camera.set_exposure(_EXPOSURE_MS), camera.snap()
        counts = range_in(frame, camera)
        correct_full_scale(camera, counts.top)
        frame = counts.signing.unsigned(frame) if counts.signing else frame
        self.camera = camera
        yield (
            f"a frame of {frame.shape[1]} x {frame.shape[0]} pixels in {exposure_ms:g} ms, "
            f"with counts from {frame.min():g} to {frame.max():g} of {camera.full_scale:g}"
        )
        if frame.max() > camera.full_scale:
            self.cautions["camera"].append("Its counts pass its stated depth. Correct 'bits' in the rig file.")
        elif np.median(frame) >= camera.full_scale:
            self.cautions["camera"].append("It saturates with the lamps off. Shut out the room's light.")
        if size_um := rig.pixel_size_um or camera.pixel_size_um:
            yield f"a pixel is {size_um:g} µm at the specimen"
        else:
            self.cautions["camera"].append("The volume will have no scale. Add 'pixel_size_um' to the rig file.")
        if rig.calibration:
            path = Path(rig.folder) / rig.calibration
            if changed := changed_settings(load_calibration(path).camera, camera.settings()):
                raise InputError(f"{path} no longer fits: {changed}. Undo that, or run opt-scope calibrate again.")
            yield f"calibrated by {path.name}"

    def _wheel(self) -> Iterator[str]:
        assert self.shared.rig.filter_wheel
        filters, wheel = self.shared.rig.filter_wheel.filters, open_device(FilterWheel, "filter_wheel", self.shared)
        yield self._introduce("filter_wheel", wheel)
        slot = wheel.slot()
        is_named = 1 <= slot <= len(filters)
        if is_named:
            yield f"at slot {slot}, '{filters[slot - 1]}'"
        if self.move and not wheel.manual:
            for other in [*range(1, len(filters) + 1), slot if is_named else 1]:
                wheel.select(other)
            yield "it reached every filter"
        if self.conformance and not wheel.manual:
            yield from self._rules("filter_wheel").of_wheel(wheel, len(filters))
        self.wheel = wheel

    def _stage(self, name: str) -> Iterator[str]:
        stage = open_stage(name, self.shared)
        yield self._introduce(name, stage.device)
        if stage.device.manual:
            return
        if self.home:
            yield "homed" if stage.home() else "it has no home switch, or needs none"
        start = stage.position()
        yield f"at {stage.text(start)}"
        low, high = stage.mechanics.limits[0]
        if name == "rotation" and not low <= 0 < 359 <= high:
            self.cautions[name].append(f"It reaches only {low:g}° to {high:g}°, and a whole scan needs 0° to 360°.")
        if not all(low <= at <= high for at, (low, high) in zip(start, stage.mechanics.limits, strict=True)):
            self.cautions[name].append("It stands outside its limits. Move it, or correct them in the rig file.")
            return
        if self.move and name == "rotation":
            ends = [stage.text(stage.move_to(min(max(end, low), high))) for end in _SCANNED_DEG]
            stage.move_to(*start)
            yield f"it went to {' and '.join(ends)}, and back"
        elif self.move:
            reached = stage.move_to(*trial_target(stage, _TRIAL_UM))
            stage.move_to(*start)
            yield f"it went to {stage.text(reached)} and back"
        if stage.blocks:
            self.cautions[name].append("It does not answer while it moves, so it cannot scan continuously.")
        yield from self._rules(name).of_stage(stage) if self.conformance else ()


def _controls_of(device: Device) -> Iterator[str]:
    for key, control in device.controls().items() if isinstance(device, Adjustable) else ():
        value, limits = control.read(), control.limits
        said = f"{key} is {list(value) if key == 'region_px' else format(value, 'g')}"
        if control.choices:
            said += f", of {', '.join(f'{choice:g}' for choice in control.choices)}"
        yield said + (f", of {limits[0]:g} to {limits[1]:g}" if limits else "")


def _fresh_frame(camera: Camera) -> np.ndarray:
    camera.snap()  # some cameras first hand out a frame from their buffer
    return camera.snap().astype(np.float32)
