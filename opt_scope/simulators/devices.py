"""The driver `simulated`: the parts of a SimulatedBench as devices."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from opt_scope.devices.drivers import Request
from opt_scope.devices.interfaces import Adjustable, Camera, Control, Device, FilterWheel, Lamp, Stage, Stream
from opt_scope.devices.rig_file import LampSection
from opt_scope.errors import DeviceError
from opt_scope.simulators.bench import SimulatedBench
from opt_scope.simulators.illumination import Light
from opt_scope.simulators.mechanics import Motor
from opt_scope.simulators.streaming import SimulatedStream
from opt_scope.text_files import Section


class SimulatedCamera(Camera, Adjustable):
    takes_triggers = True

    def __init__(self, bench: SimulatedBench) -> None:
        self._bench = bench
        self._exposure_ms = 10.0
        self._buffered: tuple[np.ndarray, set[Light]] | None = None
        self.full_scale = 2**16 - 1 if bench.sensor.empty_bits else bench.sensor.full_scale
        self.full_scale_is_exact = not bench.sensor.empty_bits and bench.scenario.sensor.signed == "no"
        self.pixel_size_um = bench.scenario.optics.pixel_size_um * bench.sensor.binning

    def describe(self) -> str:
        return "simulated camera"

    def shape(self) -> tuple[int, int]:
        _, _, width, height = self._bench.sensor.region()
        return height, width

    def controls(self) -> dict[str, Control]:
        sensor = self._bench.sensor
        binnings = [factor for factor in (1, 2, 4, 8) if factor <= min(sensor.shape)]
        return {
            "gain": Control(lambda: sensor.gain, partial(self._set, "gain"), limits=(0.25, 16)),
            "binning": Control(lambda: sensor.binning, partial(self._set, "binning"), choices=binnings),
            "region_px": Control(sensor.region, partial(self._set, "region_px")),
        }

    def _set(self, name: str, value: object) -> None:
        setattr(self._bench.sensor, name, value)
        self.pixel_size_um = self._bench.scenario.optics.pixel_size_um * self._bench.sensor.binning
        self._buffered = None

    def settings(self) -> dict[str, str]:
        """It names only what differs from a plain camera, so that calibrations of earlier releases still fit."""
        sensor = self._bench.sensor
        plain = {"gain": 1, "binning": 1, "region_px": (0, 0, *(n // sensor.binning for n in sensor.shape[::-1]))}
        now = {key: control.read() for key, control in self.controls().items()}
        return super().settings() | {key: str(value) for key, value in now.items() if value != plain[key]}

    def set_exposure(self, exposure_ms: float) -> float:
        self._exposure_ms = exposure_ms
        return exposure_ms

    def snap(self) -> np.ndarray:
        bench, faults = self._bench, self._bench.scenario.faults
        frame = bench.expose(self._exposure_ms)
        if bench.frames_taken - 1 in faults.timeouts_at_frames:
            raise DeviceError("camera", "no frame arrived in time. Check its cable.")
        (old, lit_then), self._buffered = self._buffered or (frame, bench.lit), (frame, set(bench.lit))
        stale = faults.stale_frames == "always" or (faults.stale_frames != "never" and lit_then != bench.lit)
        return old if stale else frame

    def stream(self, now: Callable[[], float], triggered: bool) -> Stream:
        return SimulatedStream(self._bench, self._exposure_ms, triggered)


class SimulatedStage(Stage):
    def __init__(self, *motors: Motor, idle_early: bool = False) -> None:
        self._idle_early = idle_early
        self._motors = motors

    def describe(self) -> str:
        return "simulated stage"

    def start_move(self, target: Sequence[float]) -> None:
        for motor, position in zip(self._motors, target, strict=True):
            motor.start_move(position)

    def is_moving(self) -> bool:
        return not self._idle_early and any(motor.is_moving() for motor in self._motors)

    def position(self) -> tuple[float, ...]:
        return tuple(motor.position() for motor in self._motors)

    def stop(self) -> None:
        for motor in self._motors:
            motor.stop()


class SimulatedRotation(SimulatedStage):
    sets_speed = sends_triggers = True

    def __init__(self, bench: SimulatedBench) -> None:
        super().__init__(bench.rotation, idle_early=bench.scenario.mechanics.idle_early)
        self._bench = bench

    def start_move(self, target: Sequence[float]) -> None:
        super().start_move(target)
        if self._bench.scenario.mechanics.blocking:
            self._bench.rotation.wait()

    def set_speed(self, speed: float) -> float:
        self.stop()
        self._bench.rotation.speed = speed
        return speed

    def set_triggers(self, first: float, step: float, count: int) -> None:
        self._bench.triggers_deg = [first + number * step for number in range(count)]


class SimulatedLamp(Lamp, Adjustable):
    def __init__(self, bench: SimulatedBench, light: Light) -> None:
        self._bench = bench
        self._light = light

    def describe(self) -> str:
        return f"simulated {self._light} lamp"

    def controls(self) -> dict[str, Control]:
        power, light = self._bench.illumination.power, self._light
        return {
            "power_percent": Control(
                lambda: round(100 * power[light], 9), lambda percent: power.update({light: percent / 100}), (0, 100)
            )
        }

    def switch(self, on: bool) -> None:
        (self._bench.lit.add if on else self._bench.lit.discard)(self._light)


class SimulatedFilterWheel(FilterWheel):
    def __init__(self, bench: SimulatedBench) -> None:
        self._bench = bench
        bench.filter_slot = bench.filter_slot or 1

    def describe(self) -> str:
        return "simulated filter wheel"

    def select(self, slot: int) -> None:
        self._bench.filter_slot = slot

    def slot(self) -> int:
        return self._bench.filter_slot or 1


class _LampOptions(Section):
    light: Light | None = None


def open_simulated(bench: SimulatedBench, request: Request) -> Device:
    if isinstance(request.section, LampSection):
        usual: Light = "white" if request.section.mode == "brightfield" else "blue"
        return SimulatedLamp(bench, request.options(_LampOptions).light or usual)
    request.options(Section)
    if request.role == "camera":
        return SimulatedCamera(bench)
    if request.role == "filter_wheel":
        return SimulatedFilterWheel(bench)
    if request.role == "rotation":
        return SimulatedRotation(bench)
    motors = {"xy": [bench.x, bench.y], "focus": [bench.focus], "lift": [bench.lift]}
    return SimulatedStage(*motors[request.role], idle_early=bench.scenario.mechanics.idle_early)
