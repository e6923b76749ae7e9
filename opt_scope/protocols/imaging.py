"""Taking a picture: the right angle, lamp, filter, focus and exposure, and never a stale frame."""

import math
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from opt_scope.compiled import checkpoint
from opt_scope.devices.rig import Rig
from opt_scope.devices.rig_file import RigFile
from opt_scope.errors import InputError
from opt_scope.protocols.control import Control
from opt_scope.protocols.events import Listener
from opt_scope.protocols.model import ChannelPlan
from opt_scope.storage.channel import Optics
from opt_scope.storage.journal import Positions
from opt_scope.text_files import suggest

RUN_UP_DEG = 3.0  # takes up the play of a gear whose backlash nobody measured
_FIRST_GUESS_MS = 10.0


@dataclass(frozen=True)
class Light:
    """A channel as this rig takes it."""

    name: str
    mode: Literal["fluorescence", "brightfield"]
    lamp: str
    filter: str | None
    exposure_ms: float
    plan: ChannelPlan


def light_for(plan: ChannelPlan, rig: RigFile) -> Light:
    suitable = [name for name, lamp in rig.lamps.items() if lamp.mode == plan.mode]
    if not suitable:
        raise InputError(f"The rig has no {plan.mode} lamp for the channel '{plan.name}'. Add one to the rig file.")
    lamp = _named(plan.lamp, suitable, f"{plan.mode} lamp", plan) if plan.lamp else suitable[0]
    filters = list(rig.filter_wheel.filters) if rig.filter_wheel else []
    chosen = _named(plan.filter, filters, "filter", plan) if plan.filter else rig.lamps[lamp].filter
    exposure_ms = _FIRST_GUESS_MS if plan.exposure_ms == "auto" else plan.exposure_ms
    return Light(plan.name, plan.mode, lamp, chosen, exposure_ms, plan)


def optics_for(plan: ChannelPlan, rig: RigFile) -> Optics:
    """What the rig and the protocol state of a channel's light and lens."""
    lamp, lens = rig.lamps[light_for(plan, rig).lamp], rig.lens
    wavelength_nm = plan.wavelength_nm or lamp.wavelength_nm
    return Optics(wavelength_nm, lit_from=lamp.lit_from, magnification=lamp.magnification, **lens.model_dump())


def _named(name: str, known: list[str], what: str, plan: ChannelPlan) -> str:
    for candidate in sorted(known, key=lambda candidate: candidate != name):
        if candidate.casefold() == name.casefold():
            return candidate
    raise InputError(
        f"The channel '{plan.name}' asks for the {what} '{name}', which the rig lacks. {suggest(name, known)}"
    )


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
        self._filter: str | None = None
        self._asked_ms: float | None = None
        self.focus_offset_um = 0.0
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
        self.positions, self.focus_offset_um, self._angle_deg = positions, 0.0, math.inf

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
        """The mean of some frames. Afterwards the lamp is off, unless `keep_lit` or a person has to switch it."""
        self.lamp_on(light)
        frame = self._mean(frames, discard=bool(self._camera_lags))
        if not keep_lit and not self.rig.lamps[light.lamp].manual:
            self.lamp_off()
        return frame

    def dark(self, light: Light, frames: int = 1) -> np.ndarray:
        self.lamp_off()
        self._set_exposure(light.exposure_ms)
        return self._mean(frames, discard=True).astype(np.float32)  # so that a darker frame minus this is negative

    def lamp_on(self, light: Light) -> None:
        if self.lit != light.lamp:
            self.lamp_off()
        if light.filter and light.filter != self._filter:
            self.rig.select_filter(light.filter)
            self._filter = light.filter
        self._set_exposure(light.exposure_ms)
        self.offset_focus(light.plan.focus_offset_um)
        if self.lit is None:
            before = self.rig.camera.snap() if self._camera_lags is None else None
            self.lit = light.lamp
            self.rig.lamps[light.lamp].switch(True)
            if before is not None:
                self._test_for_lag(before)

    def lamp_off(self) -> None:
        if self.lit is not None:
            self.rig.lamps[self.lit].switch(False)
            self.lit = None

    def warm_up(self, light: Light) -> None:
        if light.plan.warm_up_s and self.lit != light.lamp:
            self.lamp_on(light)
            self.wait(light.plan.warm_up_s)

    def offset_focus(self, offset_um: float) -> None:
        if offset_um != self.focus_offset_um and self.rig.focus:
            self.rig.focus.move_to((self.positions.focus_um or 0.0) + offset_um)
            self.focus_offset_um = offset_um

    def _set_exposure(self, exposure_ms: float) -> None:
        if exposure_ms != self._asked_ms:
            self.exposure_ms, self._asked_ms = self.rig.camera.set_exposure(exposure_ms), exposure_ms

    def _mean(self, frames: int, discard: bool) -> np.ndarray:
        if discard:
            self.rig.camera.snap()
        if frames == 1:
            return self.rig.camera.snap()
        total = self.rig.camera.snap().astype(np.float64)
        for _ in range(frames - 1):
            checkpoint()
            total += self.rig.camera.snap()
        return (total / frames).astype(np.float32)

    def _test_for_lag(self, before: np.ndarray) -> None:
        """Some cameras first hand out a frame from their buffer. For those alone, each view costs one frame more."""
        first, second = (float(np.mean(self.rig.camera.snap()) - np.mean(before)) for _ in range(2))
        noise = float(np.std(before)) / math.sqrt(before.size)
        if max(abs(first), abs(second)) > 10 * noise:
            self._camera_lags = abs(first - second) > 0.5 * abs(second)
