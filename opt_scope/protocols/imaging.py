"""Taking a picture: the right angle, lamp, filter, focus and exposure, and never a stale frame."""

import math
from dataclasses import replace

import numpy as np

from opt_scope.compiled import checkpoint
from opt_scope.devices.rig import Rig
from opt_scope.errors import LightSpentError
from opt_scope.processing.merging import merge_exposures, merge_planes
from opt_scope.protocols.control import Control
from opt_scope.protocols.dose import Dose
from opt_scope.protocols.events import Listener
from opt_scope.protocols.light import Light
from opt_scope.storage.journal import Positions
from opt_scope.storage.scan_writer import ViewFrames

RUN_UP_DEG = 3.0  # takes up the play of a gear whose backlash nobody measured
_DARK_FRAMES = 4  # for a merged view that no references came before


def xy_at(positions: Positions, angle_deg: float) -> list[float]:
    """Where the XY stage stands for a view."""
    turn = math.radians(angle_deg)
    swing_um = np.array([math.cos(turn), math.sin(turn)]) @ np.array(positions.orbit_um or np.zeros((2, 2)))
    return (swing_um + (positions.xy_um or (0.0, 0.0))).tolist()


class Imager:
    """The rig as the steps use it. It remembers what it set, so make a new one after anything else drove the rig."""

    def __init__(self, rig: Rig, control: Control, announce: Listener, positions: Positions | None = None) -> None:
        self.rig, self.control, self.announce = rig, control, announce
        self.pixel_size_um = rig.pixel_size_um
        self.sign = 1 if rig.file.rotation.near_side_moves == "right" else -1
        self.exposure_ms = 0.0  # as the camera took it
        self.positions = positions or self.read_positions()
        self.lit: str | None = None
        self.dose = Dose(rig.clock)
        self.darks: dict[str, np.ndarray] = {}  # by channel, for each of its exposures
        self.gamma_seen: dict[str, float] = {}  # by channel, where finding its exposure showed one
        self._overhead_s = 0.0  # that the lamp is on for a frame, beyond the exposure
        self._filter: str | None = None
        self._asked_ms: float | None = None
        self.focus_offset_um = self._sweep_um = 0.0
        self._angle_deg = math.inf
        self._camera_lags: bool | None = None
        for lamp in rig.lamps.values():
            lamp.switch(False)

    def read_positions(self) -> Positions:
        rig = self.rig
        return Positions(
            rig.xy.position() if rig.xy else None,
            rig.focus.position()[0] if rig.focus else None,
            rig.lift.position()[0] if rig.lift else None,
        )

    def go_to(self, positions: Positions) -> None:
        """Move the stages that are not there yet, the lift last: it lowers the specimen into the cuvette."""
        rig, now = self.rig, self.read_positions()
        if rig.xy and positions.xy_um and positions.xy_um != now.xy_um:
            rig.xy.move_to(*positions.xy_um)
        if rig.focus and positions.focus_um is not None and positions.focus_um != now.focus_um:
            rig.focus.move_to(positions.focus_um)
        if rig.lift and positions.lift_um is not None and positions.lift_um != now.lift_um:
            rig.lift.move_to(positions.lift_um)
        self.positions, self._angle_deg = positions, math.inf
        self.focus_offset_um = self._sweep_um = 0.0

    def focus_at(self, focus_um: float) -> None:
        assert self.rig.focus
        self.rig.focus.move_to(focus_um + self.focus_offset_um)
        self.positions = replace(self.positions, focus_um=focus_um)

    def can_turn_to(self, angle_deg: float) -> bool:
        low, high = self.rig.rotation.mechanics.limits[0]
        return low <= angle_deg <= high

    def turn_to(self, angle_deg: float) -> float:
        """Turn, always arriving forwards, and return the angle that is read back. Pause and stop act here."""
        self.checkpoint()
        rotation = self.rig.rotation
        rotation.check_limits(angle_deg)
        unmeasured = not rotation.mechanics.backlash and not rotation.device.manual
        if angle_deg < self._angle_deg and unmeasured and self.can_turn_to(angle_deg - RUN_UP_DEG):
            rotation.move_to(angle_deg - RUN_UP_DEG)
        (read_back_deg,) = rotation.move_to(angle_deg)
        self._angle_deg = angle_deg
        if self.rig.xy and self.positions.orbit_um:
            self.rig.xy.move_to(*xy_at(self.positions, angle_deg))
        return read_back_deg

    def forget_angle(self) -> None:
        """After something else has turned the stage."""
        self._angle_deg = math.inf

    def checkpoint(self) -> None:
        if self.control.paused:
            self.lamp_off()
            self.control.wait_while_paused()
        self.control.raise_if_stopping()

    def wait(self, seconds: float) -> None:
        until_s = self.rig.clock.now() + seconds
        while (left_s := until_s - self.rig.clock.now()) > 1e-6:
            self.checkpoint()
            self.rig.clock.sleep(min(left_s, 0.1))

    def ask(self, request: str) -> None:
        assert self.rig.operator
        self.rig.operator(request)

    def grab(self, light: Light, frames: int = 1, keep_lit: bool = False) -> np.ndarray:
        """One view, as `take` merges it."""
        return self.take(light, frames, keep_lit).image

    def take(self, light: Light, frames: int = 1, keep_lit: bool = False) -> ViewFrames:
        """The mean of some frames, for each focal plane and exposure.

        Afterwards the lamp is off, unless `keep_lit` or a person has to switch it.
        """
        exposures_ms = (light.exposure_ms, *light.longer_ms)
        if light.longer_ms and len(self.darks.get(light.name, ())) != len(exposures_ms):
            self.dark(light, _DARK_FRAMES)
        self._require_light(light, self._cost_s(light, frames))
        lit_s, was_tested = self.dose.spent_s().get(light.name, 0.0), self._camera_lags is not None
        planes, taken_ms = [], {}
        for sweep_um in light.sweep_um:
            exposed = []
            for exposure_ms in exposures_ms:
                self.lamp_on(replace(light, exposure_ms=exposure_ms), sweep_um)
                exposed.append(self._mean(frames, discard=bool(self._camera_lags)))
                taken_ms[exposure_ms] = self.exposure_ms
            planes.append(exposed)
            if not (keep_lit or self.rig.lamps[light.lamp].manual):
                self.lamp_off()
        if was_tested and (lit_s := self.dose.spent_s().get(light.name, 0.0) - lit_s):
            self._overhead_s += (lit_s - self._cost_s(light, frames)) / self._snaps(light, frames)
        return self._merged(light, planes, tuple(taken_ms[one] for one in exposures_ms))

    def dark(self, light: Light, frames: int = 1) -> np.ndarray:
        """As float32, so that a darker frame minus this is negative. Those of longer exposures are kept in `darks`."""
        self.lamp_off()
        darks = []
        for exposure_ms in (*light.longer_ms[::-1], light.exposure_ms):
            self._set_camera(replace(light, exposure_ms=exposure_ms))
            darks.append(self._mean(frames, discard=True).astype(np.float32))
        if light.longer_ms:
            self.darks[light.name] = np.array(darks[::-1])
        return darks[-1]

    def affordable_views(self, light: Light) -> float:
        """For how many more the channel's light will last, at the cost of the last."""
        return self.dose.left_s(light.name) / self._cost_s(light, light.plan.average)

    def require_light_for(self, light: Light, views: int) -> None:
        self._require_light(light, views * self._cost_s(light, light.plan.average))

    def lamp_on(self, light: Light, sweep_um: float = 0.0) -> None:
        if self.lit != light.lamp:
            self.lamp_off()
        if light.filter and light.filter != self._filter:
            self.rig.select_filter(light.filter)
            self._filter = light.filter
        self._set_camera(light)
        self.rig.set_power(light.lamp, light.plan.power_percent)
        self.offset_focus(light.plan.focus_offset_um + sweep_um)
        self._sweep_um = sweep_um
        before = self.rig.snap() if self.lit is None and self._camera_lags is None else None
        if self.lit is None:
            self.lit = light.lamp
            self.rig.lamps[light.lamp].switch(True)
        self.dose.lamp_on(light.name)
        if before is not None:
            self._test_for_lag(before)

    def lamp_off(self) -> None:
        if self.lit is not None:
            self.rig.lamps[self.lit].switch(False)
            self.lit = None
        self.dose.lamp_off()

    def make_safe(self) -> None:
        self.rig.make_safe()
        self.dose.lamp_off()

    def warm_up(self, light: Light) -> None:
        if light.plan.warm_up_s and self.lit != light.lamp:
            self._require_light(light, light.plan.warm_up_s)
            self.lamp_on(light)
            self.wait(light.plan.warm_up_s)

    def end_sweep(self) -> None:
        """Bring the focus back from the last plane of a sweep."""
        self.offset_focus(self.focus_offset_um - self._sweep_um)

    def offset_focus(self, offset_um: float) -> None:
        self._sweep_um = 0.0
        if offset_um != self.focus_offset_um and self.rig.focus:
            self.rig.focus.move_to((self.positions.focus_um or 0.0) + offset_um)
            self.focus_offset_um = offset_um

    def _set_camera(self, light: Light) -> None:
        self.rig.set_gain(light.plan.gain)
        if light.exposure_ms != self._asked_ms:
            self.exposure_ms, self._asked_ms = self.rig.camera.set_exposure(light.exposure_ms), light.exposure_ms

    def _snaps(self, light: Light, frames: int) -> int:
        return (frames + bool(self._camera_lags)) * (1 + len(light.longer_ms)) * len(light.sweep_um)

    def _cost_s(self, light: Light, frames: int) -> float:
        mean_s = (light.exposure_ms + sum(light.longer_ms)) / (1 + len(light.longer_ms)) / 1000
        return self._snaps(light, frames) * max(mean_s + self._overhead_s, mean_s)

    def _require_light(self, light: Light, seconds: float) -> None:
        lag_test_s = 2 * self._cost_s(light, 1) if self._camera_lags is None else 0.0
        if seconds + lag_test_s > self.dose.left_s(light.name):
            self.lamp_off()
            raise LightSpentError(
                f"'{light.name}' has had the {light.plan.max_light_s:g} s of light that the protocol allows. "
                "Scan into a new folder with more, or with less preparation."
            )

    def _merged(self, light: Light, planes: list[list[np.ndarray]], exposures_ms: tuple[float, ...]) -> ViewFrames:
        if len(planes) == len(exposures_ms) == 1:
            return ViewFrames(planes[0][0], exposures_ms)
        frames, full_scale = np.array(planes), self.rig.camera.full_scale
        images = frames[:, 0]
        if light.longer_ms:
            darks = self.darks[light.name]
            images = np.array([merge_exposures(plane, darks, exposures_ms, full_scale) for plane in frames])
        image = merge_planes(images, full_scale) if len(images) > 1 else images[0]
        return ViewFrames(image, exposures_ms, frames, light.sweep_um)

    def _mean(self, frames: int, discard: bool) -> np.ndarray:
        if discard:
            self.rig.snap()
        if frames == 1:
            return self.rig.snap()
        total = self.rig.snap().astype(np.float64)
        for _ in range(frames - 1):
            checkpoint()
            total += self.rig.snap()
        return (total / frames).astype(np.float32)

    def _test_for_lag(self, before: np.ndarray) -> None:
        """Some cameras first hand out a frame from their buffer. For those alone, each view costs one frame more."""
        first, second = (float(np.mean(self.rig.snap()) - np.mean(before)) for _ in range(2))
        noise = float(np.std(before)) / math.sqrt(before.size)
        if max(abs(first), abs(second)) > 10 * noise:
            self._camera_lags = abs(first - second) > 0.5 * abs(second)
