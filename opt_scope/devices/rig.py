"""A connected bench."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from opt_scope.clock import Clock
from opt_scope.devices.drivers import Connections, Operator, Request, Role
from opt_scope.devices.interfaces import Camera, Device, FilterWheel, Lamp, Stage
from opt_scope.devices.registry import find_driver
from opt_scope.devices.rig_file import DeviceSection, FocusSection, RigFile, XYSection
from opt_scope.devices.stages import CheckedStage, Mechanics
from opt_scope.errors import DeviceError, InputError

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

    @property
    def pixel_size_um(self) -> float | None:
        return self.file.pixel_size_um or self.camera.pixel_size_um

    def select_filter(self, name: str) -> None:
        assert self.filter_wheel and self.file.filter_wheel
        self.filter_wheel.select(self.file.filter_wheel.filters.index(name) + 1)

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
    file, wheel = connections.rig, connections.rig.filter_wheel
    with connections.cleanup:
        rig = Rig(
            file=file,
            clock=connections.clock,
            operator=connections.operator,
            lamps={name: open_lamp(name, connections) for name in file.lamps},
            camera=_open(Camera, "camera", "camera", file.camera, connections),
            rotation=_open_rotation(connections),
            xy=_open_translation("xy", file.xy, connections) if file.xy else None,
            filter_wheel=_open(FilterWheel, "filter_wheel", "filter_wheel", wheel, connections) if wheel else None,
            focus=_open_translation("focus", file.focus, connections) if file.focus else None,
            lift=_open_translation("lift", file.lift, connections) if file.lift else None,
        )
        try:
            yield rig
        finally:
            failures = rig.make_safe()
        if failures:
            raise DeviceError("rig", f"it could not be made safe ({failures[0]}). Check that the lamps are off.")


def open_lamp(name: str, connections: Connections) -> Lamp:
    """Connect to one lamp, and switch it off unless it is manual. `connections.cleanup` releases it."""
    lamp = _open(Lamp, "lamp", f"lamps.{name}", connections.rig.lamps[name], connections)
    if not lamp.manual:
        lamp.switch(False)
    return lamp


def _open(kind: type[D], role: Role, name: str, section: DeviceSection, connections: Connections) -> D:
    request = Request(role, name, section, connections)
    device = find_driver(request)(request)
    if not isinstance(device, kind):
        raise InputError(
            f"[{name}] needs a {kind.__name__}, and the driver '{section.driver}' gave none. Choose another."
        )
    connections.cleanup.callback(device.close)
    return device


def _open_rotation(connections: Connections) -> CheckedStage:
    s = connections.rig.rotation
    limits = [s.limits_deg or (-math.inf, math.inf)]
    mechanics = Mechanics("degrees", limits, s.speed_deg_s, s.settle_ms / 1000, s.backlash_deg, s.tolerance_deg)
    device = _open(Stage, "rotation", "rotation", s, connections)
    return CheckedStage("rotation", device, mechanics, connections.clock)


def _open_translation(role: Role, s: XYSection | FocusSection, connections: Connections) -> CheckedStage:
    limits = [s.x_limits_um, s.y_limits_um] if isinstance(s, XYSection) else [s.limits_um]
    mechanics = Mechanics("µm", limits, s.speed_um_s, s.settle_ms / 1000, s.backlash_um, s.tolerance_um)
    return CheckedStage(role, _open(Stage, role, role, s, connections), mechanics, connections.clock)
