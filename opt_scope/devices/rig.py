"""A connected bench."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import TypeVar

import numpy as np

from opt_scope.clock import Clock
from opt_scope.devices.controls import Controls
from opt_scope.devices.drivers import Connections, Operator, Request, set_stated_controls
from opt_scope.devices.interfaces import Camera, Device, FilterWheel, Lamp, Region, Stage
from opt_scope.devices.registry import find_driver
from opt_scope.devices.rig_file import FocusSection, RigFile, RotationSection, XYSection
from opt_scope.devices.saturation import CountRange, correct_full_scale, measure_range
from opt_scope.devices.stages import CheckedStage, Mechanics
from opt_scope.errors import DeviceError, InputError, OptScopeError
from opt_scope.text_files import suggest

D = TypeVar("D", bound=Device)


@dataclass(frozen=True)
class Rig:
    file: RigFile
    clock: Clock
    operator: Operator | None
    camera: Camera
    rotation: CheckedStage
    lamps: dict[str, Lamp]
    xy: CheckedStage | None
    filter_wheel: FilterWheel | None
    focus: CheckedStage | None
    lift: CheckedStage | None
    picture_axes: list[Sequence[float]] = field(default_factory=list)  # of the XY stage, once centring has seen them
    _controls: dict[str | None, Controls] = field(default_factory=dict, init=False)  # by lamp. None is the camera

    count_range: CountRange = field(default_factory=CountRange)

    def __post_init__(self) -> None:
        correct_full_scale(self.camera, self.count_range.top)
        self._controls[None] = Controls("camera", self.camera)
        self._controls.update({name: Controls(f"lamps.{name}", lamp) for name, lamp in self.lamps.items()})

    @property
    def pixel_size_um(self) -> float | None:
        """The one in the rig file holds for that file's own binning."""
        stated_um = self.file.pixel_size_um
        return stated_um * self._controls[None].pixel_growth if stated_um else self.camera.pixel_size_um

    def counts(self, frame: np.ndarray) -> np.ndarray:
        """One of the camera's frames as unsigned counts, which loses nothing."""
        return self.count_range.signing.unsigned(frame) if self.count_range.signing else frame

    def snap(self) -> np.ndarray:
        return self.counts(self.camera.snap())

    def has_control(self, name: str, lamp: str | None = None) -> bool:
        """Whether the camera has "gain", "binning" or "region_px", or that lamp has "power_percent"."""
        return name in self._controls_of(lamp if name == "power_percent" else None)

    def set_frame(self, binning: int | None = None, region_px: Region | None = None) -> None:
        """The region is x, y, width and height in binned pixels. None means as the rig was opened, here and below."""
        with self._changing_camera() as controls:
            controls.set_frame(binning, region_px)

    def set_gain(self, gain: float | None) -> float | None:
        """Returns the gain that the camera took, if it has one."""
        with self._changing_camera() as controls:
            return controls.set_level("gain", gain)

    def set_power(self, lamp: str, percent: float | None) -> float | None:
        """Returns the power that the lamp took, if it has one. It stays on or off."""
        return self._controls_of(lamp).set_level("power_percent", percent)

    def reset_controls(self) -> None:
        """A device that kept a protocol's binning or power would start the next connection with it."""
        for controls in self._controls.values():
            with suppress(OptScopeError):
                controls.set_all({})

    @contextmanager
    def _changing_camera(self) -> Iterator[Controls]:
        try:
            yield self._controls[None]
        finally:
            correct_full_scale(self.camera, self.count_range.top)

    def _controls_of(self, lamp: str | None) -> Controls:
        if lamp is not None and lamp not in self.lamps:
            raise InputError(f"The rig has no lamp '{lamp}'. {suggest(lamp, list(self.lamps))}")
        return self._controls[lamp]

    def select_filter(self, name: str) -> None:
        assert self.filter_wheel and self.file.filter_wheel
        self.filter_wheel.select(self.file.filter_wheel.slot_of(name))

    def make_safe(self) -> list[Exception]:
        """Turn every lamp off, then stop every stage. One failure skips no other step. Returns the failures.

        It waits for nobody, so it leaves manual lamps alone. One that is still on says so when the rig closes.
        """
        stages = [stage for stage in (self.rotation, self.xy, self.focus, self.lift) if stage]
        steps: list[Callable[[], None]] = [
            partial(lamp.switch, False) for lamp in self.lamps.values() if not lamp.manual
        ]
        steps += [stage.stop for stage in stages]
        failures = []
        for step in steps:
            for last_try in (False, True):
                try:
                    step()
                    break
                except Exception as error:
                    if last_try:
                        failures.append(error)
        return failures


@contextmanager
def open_rig(connections: Connections) -> Iterator[Rig]:
    """Connect to every device. However the block ends, the lamps go off and the devices are released."""
    file = connections.rig
    with connections.cleanup:
        rig = Rig(
            file=file,
            clock=connections.clock,
            operator=connections.operator,
            lamps={name: open_lamp(name, connections) for name in file.lamps},
            camera=(camera := open_device(Camera, "camera", connections)),
            rotation=open_stage("rotation", connections),
            xy=open_stage("xy", connections) if file.xy else None,
            focus=open_stage("focus", connections) if file.focus else None,
            lift=open_stage("lift", connections) if file.lift else None,
            filter_wheel=open_device(FilterWheel, "filter_wheel", connections) if file.filter_wheel else None,
            count_range=measure_range(camera),
        )
        try:
            yield rig
        finally:
            failures = rig.make_safe()
            for failure in failures:  # an error that is already on its way must not hide these
                logging.getLogger("opt_scope").warning("Not made safe: %s", failure)
            rig.reset_controls()
        if failures:
            raise DeviceError("rig", f"it could not be made safe ({failures[0]}). Check that the lamps are off.")


def open_lamp(name: str, connections: Connections) -> Lamp:
    """Connect to one lamp, and switch it off unless it is manual. `connections.cleanup` releases it."""
    request, lamp = _connect(Lamp, f"lamps.{name}", connections)
    if not lamp.manual:
        lamp.switch(False)
    set_stated_controls(request, lamp)
    return lamp


def open_stage(name: str, connections: Connections) -> CheckedStage:
    _, s = connections.rig.devices()[name]
    if isinstance(s, RotationSection):
        limits = [s.limits_deg or (-math.inf, math.inf)]
        mechanics = Mechanics("degrees", limits, s.speed, s.settle_ms / 1000, s.backlash_deg, s.tolerance_deg)
    else:
        assert isinstance(s, XYSection | FocusSection)
        limits = [s.x_limits_um, s.y_limits_um] if isinstance(s, XYSection) else [s.limits_um]
        mechanics = Mechanics("µm", limits, s.speed, s.settle_ms / 1000, s.backlash_um, s.tolerance_um)
    return CheckedStage(name, open_device(Stage, name, connections), mechanics, connections.clock)


def open_device(kind: type[D], name: str, connections: Connections) -> D:
    """Connect to the device in the rig file's table `name`. Nothing moves."""
    request, device = _connect(kind, name, connections)
    set_stated_controls(request, device)
    return device


def _connect(kind: type[D], name: str, connections: Connections) -> tuple[Request, D]:
    role, section = connections.rig.devices()[name]
    request = Request(role, name, section, connections)
    device = find_driver(request)(request)
    if not isinstance(device, kind):
        raise request.refusal(f"the driver '{section.driver}' gave no {kind.__name__}. Choose another.")
    connections.cleanup.callback(device.close)
    return request, device
