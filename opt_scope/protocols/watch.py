"""Watching a channel's frames as they arrive, in about a millisecond each."""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from opt_scope.camera.clipping import MOST_SATURATED
from opt_scope.camera.mask import covered_by
from opt_scope.codes import Code
from opt_scope.findings import Action, Finding
from opt_scope.processing.alignment.outline import bath_of, noise_of
from opt_scope.processing.cut_off import cut_ends
from opt_scope.protocols.light import Light
from opt_scope.protocols.steps.references import References, clean_signal_of
from opt_scope.storage.frames import ArrayFrames, BinnedFrames

_WIDTH = 128  # frames are thinned or binned to about this
_KNOCK_PX = 2.0
_KNOCK_SPREADS = 8.0  # times the usual jump from view to view
_SETTLING_VIEWS = 8


class Watch:
    """`pilots` are frames from before the scan, which show what is normal."""

    def __init__(
        self, light: Light, references: References, full_scale: float, pilots: np.ndarray, offset_axis: bool = False
    ) -> None:
        self._offset_axis = offset_axis
        self._light, self._full_scale = light, full_scale
        self._factor = min(max(pilots.shape[2] // _WIDTH, 1), pilots.shape[1])
        self._thin = np.s_[:: self._factor, :: self._factor]
        self._dark = references.dark[self._thin]
        self._clean, dark, empty = references.cleaned(pilots[0], light.mode)
        self._references = (self._binned(dark), None if empty is None else self._binned(empty))
        self._is_picture = ~covered_by(self._clean.readout.masks, dark.shape)[self._thin]
        self._level = min(self._brightness(pilot) for pilot in pilots)
        self._noise = float(np.std(np.diff(pilots[0][self._thin] - self._dark))) / math.sqrt(self._dark.size)
        first = self._integrals(pilots[0])
        self._bath, self._least_signal = bath_of(first), 5 * noise_of(first)
        self._previous = pilots[-1][self._thin]
        # A camera with no noise, as in a test, can show a tube alike from every side.
        self.expects_change = len(pilots) > 1 and all(np.any(pilots[1:] != pilots[:-1], axis=(1, 2)))
        self._before = (np.ones_like(self._is_picture), True)  # the clipped pixels, and whether it was at the edge
        self._raised: set[str] = set()
        self._normal = np.zeros((3, 5))  # normal equations of the centre of mass's sinusoid, across and along
        self._last: tuple[np.ndarray, np.ndarray] | None = None
        self._jumps: deque[float] = deque(maxlen=32)
        profile = np.max([self._signal(pilot).sum(axis=0) for pilot in pilots], axis=0)
        covered = np.flatnonzero(profile >= 0.1 * profile.max())
        self.is_too_wide = self.sees_light and profile.any() and (covered[0], covered[-1]) == (0, len(profile) - 1)
        signals = [self._integrals(pilot) for pilot in pilots]
        self.cut_ends = cut_ends(np.array(signals)) if self.sees_light else (False, False)
        self.radius_px = float(np.ptp(covered) + 1) * self._factor / (1 if offset_axis else 2)  # of the specimen

    @property
    def sees_light(self) -> bool:
        return self._level > 10 * self._noise

    def is_dark(self, frame: np.ndarray) -> bool:
        """Shadows dim a fluorescent specimen several times over in a turn, so only a steep fall counts."""
        least = 0.5 if self._light.mode == "brightfield" else 0.1
        return self.sees_light and self._brightness(frame) < least * self._level

    def is_repeat(self, frame: np.ndarray) -> bool:
        """Noise makes every new frame differ from the one before."""
        return np.array_equal(frame[self._thin], self._previous)

    def accept(self, frame: np.ndarray) -> None:
        """The next frame is compared with this one."""
        self._previous = frame[self._thin]
        self._level = min(self._level, 0.9 * self._level + 0.1 * self._brightness(frame))

    def follow(self, view: int, angle_deg: float, frame: np.ndarray) -> list[Finding]:
        """Look over an accepted view, in any one thread. Each kind of warning is given once."""
        signal, found = self._signal(frame), []
        # A zinger shows in one view only, so these count if the view before showed them too.
        (was_clipped, was_at_edge), is_clipped = (
            self._before,
            (frame[self._thin] >= self._full_scale) & self._is_picture,
        )
        self._before = (is_clipped, is_at_edge := self._at_edge(signal))
        if np.mean(is_clipped & was_clipped) > MOST_SATURATED:
            statement = f"The camera saturates in view {view}."
            found.append(Code.SATURATED.finding(statement, Action("Shorten the exposure, or dim the lamp.")))
        if is_at_edge and was_at_edge:
            statement = f"The specimen reaches the frame's edge in view {view}."
            found.append(Code.LEAVES_FIELD.finding(statement, Action("Centre it, or zoom out.")))
        elif not (is_at_edge or self._offset_axis) and (jump_px := self._jump_px(angle_deg, signal)) is not None:
            statement = f"The specimen jumped {jump_px:.1f} px at view {view}, or something drifted past it."
            found.append(Code.KNOCK.finding(statement, Action("Keep the bench still.")))
        new = [
            replace(one, channel=self._light.name, seen_in_view=view) for one in found if one.code not in self._raised
        ]
        self._raised.update(one.code for one in found)
        return new

    def _integrals(self, frame: np.ndarray) -> np.ndarray:
        return clean_signal_of(self._binned(self._clean(frame)), self._light.mode, *self._references)

    def _signal(self, frame: np.ndarray) -> np.ndarray:
        signal = self._integrals(frame) - self._bath
        signal -= np.percentile(signal[::4, ::4], 20)  # the lamp may have changed
        return np.maximum(signal - max(0.1 * signal.max(), self._least_signal), 0)

    def _at_edge(self, signal: np.ndarray) -> bool:
        """With an offset axis, it is meant to reach one of the two."""
        columns = signal.sum(axis=0)
        return self.sees_light and int(np.sum(columns[[0, -1]] > 0.1 * columns.max())) > self._offset_axis

    def _jump_px(self, angle_deg: float, signal: np.ndarray) -> float | None:
        """How far the centre of mass moved beyond what its orbit so far explains, if that is far more than usual."""
        total = float(signal.sum())
        if total <= 0:
            return None
        profiles = (signal.sum(axis=0), signal.sum(axis=1))
        centre = np.array([profile @ np.arange(len(profile)) for profile in profiles]) / total * self._factor
        terms = np.array([1.0, math.cos(math.radians(angle_deg)), math.sin(math.radians(angle_deg))])
        jump_px = None
        if self._last is not None and self._normal[0, 0] >= 4:
            orbit = np.linalg.lstsq(self._normal[:, :3], self._normal[:, 3:], rcond=1e-7)[0]
            jump = float(np.linalg.norm(centre - self._last[1] - (terms - self._last[0]) @ orbit))
            if len(self._jumps) >= _SETTLING_VIEWS and jump > max(_KNOCK_PX, _KNOCK_SPREADS * np.median(self._jumps)):
                jump_px = jump
            self._jumps.append(jump)
        self._normal += np.outer(terms, [*terms, *centre])
        self._last = (terms, centre)
        return jump_px

    def _brightness(self, frame: np.ndarray) -> float:
        return float(np.mean(frame[self._thin] - self._dark))

    def _binned(self, frame: np.ndarray) -> np.ndarray:
        return BinnedFrames(ArrayFrames(frame[None]), self._factor).read(0)
