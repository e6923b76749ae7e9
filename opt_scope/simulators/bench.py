"""The state of a simulated bench, and the picture that follows from it."""

import numpy as np

from opt_scope.clock import Clock
from opt_scope.simulators.beads import make_beads
from opt_scope.simulators.illumination import Illumination, Light
from opt_scope.simulators.mechanics import Motor
from opt_scope.simulators.movement import place
from opt_scope.simulators.optics import Placement, project
from opt_scope.simulators.scenario import Scenario
from opt_scope.simulators.sensor import Sensor
from opt_scope.simulators.specimens import Stain, make_specimen

_STAINS: dict[Light, Stain] = {"white": "absorption", "blue": "gfp", "green": "rfp"}
_SLOTS: dict[Light, int] = {"white": 1, "blue": 2, "green": 3}  # the filter that passes each lamp's picture
_LEAK = 0.02  # through any other filter


class SimulatedBench:
    """Simulated devices and emulators all act on one of these."""

    def __init__(self, scenario: Scenario, clock: Clock) -> None:
        self.scenario = scenario
        self.clock = clock
        self.parts = make_specimen(scenario.specimen, scenario.seed)
        self.parts += make_beads(scenario.beads, scenario.specimen.size_um, scenario.seed)
        self.shape = (scenario.optics.rows, scenario.optics.columns)
        self.rotation = Motor(clock, scenario.mechanics.speed_deg_s)
        self.x, self.y, self.focus, self.lift = (Motor(clock, scenario.mechanics.speed_um_s) for _ in range(4))
        self.lit: set[Light] = set()
        self.filter_slot: int | None = None  # None on a bench without a wheel, where every lamp's picture passes
        self.illumination = Illumination(scenario.illumination, self.shape, scenario.seed)
        self.sensor = Sensor(scenario.sensor, self.shape, scenario.seed)
        self._started_s = clock.now()

    def elapsed_s(self) -> float:
        return self.clock.now() - self._started_s

    def placement(self) -> Placement:
        scenario = self.scenario
        angle_deg = self.rotation.position() * (1 if scenario.mechanics.near_side_moves == "right" else -1)
        x, y = scenario.specimen.offset_um
        mount_um = (x + self.x.position(), y + self.y.position(), -self.lift.position())
        return place(scenario.movement, scenario.seed, self.elapsed_s(), angle_deg, mount_um)

    def expose(self, exposure_ms: float) -> np.ndarray:
        """Take a frame."""
        done_s = self.clock.now() + exposure_ms / 1000
        counts = np.zeros(self.shape, np.float32)
        for light in sorted(self.lit):
            integrals = project(
                self.parts, _STAINS[light], self.scenario.optics, self.placement(), self.focus.position()
            )
            passed = 1.0 if self.filter_slot in (None, _SLOTS[light]) else _LEAK
            counts += passed * self.illumination.expose(light, integrals, exposure_ms, self.elapsed_s())
        frame = self.sensor.read(counts, exposure_ms)
        self.clock.sleep(done_s - self.clock.now())
        return frame
