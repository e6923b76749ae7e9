"""The state of a simulated bench, and the picture that follows from it."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from opt_scope.clock import Clock
from opt_scope.simulators.beads import make_beads
from opt_scope.simulators.debris import debris_cover
from opt_scope.simulators.faults import dust_cover
from opt_scope.simulators.illumination import Illumination, Light
from opt_scope.simulators.mechanics import Motor
from opt_scope.simulators.movement import deformed, place
from opt_scope.simulators.optics import Placement, project
from opt_scope.simulators.scenario import Scenario
from opt_scope.simulators.sensor import Sensor
from opt_scope.simulators.specimens import Stain, make_specimen

_STAINS: dict[Light, Stain] = {"white": "absorption", "blue": "gfp", "green": "rfp"}
_SLOTS: dict[Light, int] = {"white": 1, "blue": 2, "green": 3}  # the filter that passes each lamp's picture
_LEAK = 0.02  # through any other filter
_DUST_COUNTS_PER_MS = 60.0


class SimulatedBench:
    """Simulated devices and emulators all act on one of these."""

    def __init__(self, scenario: Scenario, clock: Clock) -> None:
        self.scenario = scenario
        self.clock = clock
        self.parts = make_specimen(scenario.specimen, scenario.seed)
        self.parts += make_beads(scenario.beads, scenario.specimen.size_um, scenario.seed)
        self.shape = (scenario.optics.rows, scenario.optics.columns)
        mechanics = scenario.mechanics
        self.rotation = Motor(clock, mechanics.speed_deg_s, mechanics.backlash_deg, mechanics.lost_steps)
        if mechanics.jams_at_deg is not None:
            self.rotation.jams_at = mechanics.jams_at_deg
        self.x, self.y, self.focus, self.lift = (Motor(clock, mechanics.speed_um_s) for _ in range(4))
        self.lit: set[Light] = set()
        self.filter_slot: int | None = None  # None on a bench without a wheel, where every lamp's picture passes
        self.illumination = Illumination(scenario.illumination, self.shape, scenario.seed)
        self.sensor = Sensor(scenario.sensor, self.shape, scenario.seed)
        self.frames_taken = 0
        self.triggers_deg: list[float] = []  # the rotation's positions at which the camera gets a pulse
        self._uncovered: np.ndarray | None = None  # the columns that a card leaves free
        self._dust = dust_cover(scenario.faults.dust, self.shape, scenario.seed)
        self._started_s = clock.now()

    def elapsed_s(self) -> float:
        return self.clock.now() - self._started_s

    def placement(self, time_s: float | None = None) -> Placement:
        scenario, mechanics = self.scenario, self.scenario.mechanics
        angle_deg = self.rotation.actual(time_s) * (1 if mechanics.near_side_moves == "right" else -1)
        carried_um = np.append(np.array([self.x.actual(), self.y.actual()]) @ mechanics.xy_axes, 0.0)
        on_rotor = mechanics.xy_mounted == "on-rotor"
        mount_um = np.append(scenario.specimen.offset_um, -self.lift.actual()) + on_rotor * carried_um
        placed = place(scenario.movement, scenario.seed, self.elapsed_s(), angle_deg, mount_um.tolist())
        return placed if on_rotor else replace(placed, shift_um=placed.shift_um + carried_um)

    @contextmanager
    def card_held(self) -> Iterator[None]:
        """As by a person at the bench: on the side toward which the rotor's near side last moved."""
        went_right = self.rotation.went_forward == (self.scenario.mechanics.near_side_moves == "right")
        self._uncovered = (np.arange(self.shape[1]) < self.shape[1] / 2) == went_right
        try:
            yield
        finally:
            self._uncovered = None

    def expose(self, exposure_ms: float) -> np.ndarray:
        """Take a frame."""
        done_s = self.clock.now() + exposure_ms / 1000
        frame = self.frame_at(self.clock.now(), exposure_ms)
        self.clock.sleep(done_s - self.clock.now())
        return frame

    def frame_at(self, start_s: float, exposure_ms: float) -> np.ndarray:
        """One that began at this time, within the present move. Two moments of a turning specimen make its smear."""
        scenario, faults = self.scenario, self.scenario.faults
        times_s = start_s + exposure_ms / 1000 * (0.5 + np.array([-1, 1]) / 12**0.5)
        turning = self.rotation.actual(times_s[0]) != self.rotation.actual(times_s[1])
        placements = [self.placement(time_s) for time_s in times_s[: 1 + turning]]
        focus_um = self.focus.actual() * (1 if scenario.mechanics.focus_toward_camera else -1)
        died = faults.lamp_dies_at_frame is not None and self.frames_taken >= faults.lamp_dies_at_frame
        parts = deformed(self.parts, scenario.movement, self.elapsed_s())
        counts = np.zeros(self.shape, np.float32)
        for light in [] if died or self.frames_taken in faults.dark_at_frames else sorted(self.lit):
            seen = [project(parts, _STAINS[light], scenario.optics, one, focus_um) for one in placements]
            integrals = np.mean(seen, axis=0) if turning else seen[0]
            if faults.dust or faults.debris:
                dirt = self._dust + debris_cover(faults.debris, self.frames_taken, self.shape)
                integrals += dirt * (1.0 if light == "white" else _DUST_COUNTS_PER_MS)
            passed = 1.0 if self.filter_slot in (None, _SLOTS[light]) else _LEAK
            counts += passed * self.illumination.expose(light, integrals, exposure_ms, self.elapsed_s())
        if self._uncovered is not None:
            counts *= self._uncovered
        self.frames_taken += 1
        return self.sensor.read(counts, exposure_ms)
