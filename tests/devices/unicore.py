"""The simulated bench as Python devices of a Micro-Manager core. unicore.cfg names them, and a test sets `bench`."""

import numpy as np
from pymmcore_plus.experimental import unicore

bench = None


class Camera(unicore.SimpleCameraDevice):
    """Like an IDS Peak camera, it switches its trigger off for an endless sequence."""

    exposure_ms, trigger = 10.0, "Off"

    def __init__(self):
        super().__init__()
        self.register_property(
            "TriggerMode",
            property_type=str,
            allowed_values=("On", "Off"),
            getter=lambda _: self.trigger,
            setter=lambda _, mode: setattr(self, "trigger", mode),
        )

    def start_sequence(self, n, get_buffer):
        if n is None:
            self.trigger = "Off"
        return super().start_sequence(n, get_buffer)

    def get_exposure(self):
        return self.exposure_ms

    def set_exposure(self, exposure):
        self.exposure_ms = exposure

    def sensor_shape(self):
        return bench.shape

    def dtype(self):
        return np.uint16

    def snap(self, buffer):
        buffer[:] = bench.expose(self.exposure_ms)
        return {}


class _Motorised:
    """`scale` is the adapter's units per degree or per µm."""

    scale = 1.0

    def set_position_um(self, *units):
        for name, value in zip(self.motors, units, strict=True):
            getattr(bench, name).start_move(value / self.scale)

    def get_position_um(self):
        units = tuple(getattr(bench, name).position() * self.scale for name in self.motors)
        return units if len(units) > 1 else units[0]

    def busy(self):
        return any(getattr(bench, name).is_moving() for name in self.motors)

    def stop(self):
        for name in self.motors:
            getattr(bench, name).stop()

    def home(self):
        self.set_position_um(*[0.0] * len(self.motors))

    def set_origin(self):
        raise AssertionError("a lab's origin is not ours to move")

    set_origin_x = set_origin_y = set_origin


class Rotor(_Motorised, unicore.StageDevice):
    motors, scale = ("rotation",), -1000.0


class Lift(_Motorised, unicore.StageDevice):
    motors = ("lift",)


class XY(_Motorised, unicore.XYStageDevice):
    motors = ("x", "y")


class Mount(unicore.GenericDevice):
    """Like an ELL14: an angle within one turn, as a property."""

    def __init__(self):
        super().__init__()
        self.register_property(
            "Position",
            property_type=float,
            limits=(0, 360),
            getter=lambda _: bench.rotation.position(),
            setter=lambda _, angle: bench.rotation.start_move(angle),
        )

    def busy(self):
        return bench.rotation.is_moving()


class Blue(unicore.ShutterDevice):
    def get_open(self):
        return "blue" in bench.lit

    def set_open(self, open):
        (bench.lit.add if open else bench.lit.discard)("blue")


class White(unicore.GenericDevice):
    def __init__(self):
        super().__init__()
        self.register_property(
            "Power",
            property_type=int,
            limits=(0, 100),
            getter=lambda _: round(100 * bench.illumination.power["white"]) * ("white" in bench.lit),
            setter=lambda _, percent: self.shine(percent),
        )

    def shine(self, percent):
        bench.illumination.power["white"] = percent / 100
        (bench.lit.add if percent else bench.lit.discard)("white")


class Wheel(unicore.StateDevice):
    def __init__(self):
        super().__init__({0: "open", 1: "gfp", 2: "rfp"})

    def get_state(self):
        return (bench.filter_slot or 1) - 1

    def set_state(self, position):
        bench.filter_slot = position + 1
