"""Taking views while the stage turns."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, replace

from opt_scope.codes import Code
from opt_scope.devices.interfaces import TriggerError
from opt_scope.findings import Action, Edit
from opt_scope.protocols.imaging import Imager
from opt_scope.protocols.light import Light
from opt_scope.protocols.saving import Saving
from opt_scope.protocols.self_check import CHECK_VIEWS
from opt_scope.protocols.sweeping.arrivals import Pace, measure_pace
from opt_scope.protocols.sweeping.matching import by_angle, by_count
from opt_scope.protocols.sweeping.trials import with_lag_by_picture, with_lag_by_pulses
from opt_scope.protocols.sweeping.turn import Pulses, Shot, Turn
from opt_scope.protocols.watch import Watch
from opt_scope.storage.scan_writer import ViewFrames

_TRIGGER_SLACK = 0.92  # of the speed at which the camera would just keep up
_MOST_UNSAVED, _MOST_BAD = 32, 5
_SLOWER = Action("If that is frequent, lengthen the exposure, or give a Micro-Manager camera more buffer_mb.")


def turning_speed(
    step_deg: float, frame_s: float, exposure_s: float, smear_deg: float, triggered: bool, fastest: float = math.inf
) -> float:
    """A step in each frame, unless that would smear more than `smear_deg` or be faster than `fastest`.

    A camera that runs free gives even steps only if a step takes a whole number of frames. Since two for one would
    double the light, one and a half will do there.
    """
    fastest = min(fastest, smear_deg / exposure_s)
    if triggered:
        return min(_TRIGGER_SLACK * step_deg / frame_s, fastest)
    frames = step_deg / (fastest * frame_s)
    return step_deg / frame_s / (1.5 if 1 < frames <= 1.5 else math.ceil(frames))


@dataclass
class Sweep:
    """One pass over some of a channel's evenly spaced views. Those that it misses stay for another."""

    imager: Imager
    light: Light
    angles_deg: Sequence[float]
    smear_px: float
    watch: Watch
    saving: Saving

    def run(self, views: Sequence[int]) -> None:
        rig = self.imager.rig
        self.imager.lamp_off()
        if rig.rotation.try_for_blocking():
            statement = "The rotation stage does not answer while it moves, so it stops for each view."
            self._announce(statement, Edit("rotation", "stepped"), Code.STAGE_BLOCKS)
            return
        pace = measure_pace(self.imager, self.light)
        if rig.file.rotation.triggers_camera and (turn := self._triggered_turn(pace, self.angles_deg[views[0]])):
            self._run_triggered(turn, views)
        else:
            self._run_free(pace, views)

    def _run_free(self, pace: Pace, views: Sequence[int]) -> None:
        first_deg, last_deg = self.angles_deg[views[0]], self.angles_deg[views[-1]]
        turn = with_lag_by_picture(self._turn(pace, False), self.light, first_deg)
        with turn.free_running(self.light, first_deg, last_deg) as shots:
            spacing_deg = self.imager.rig.rotation.mechanics.speed * pace.frame_s
            seen = self._keep(by_angle(shots, views, self.angles_deg, spacing_deg))
        self._note_missed(views, seen)

    def _run_triggered(self, turn: Turn, views: Sequence[int]) -> None:
        """Where the count is lost, it starts again from the views that are left."""
        # A pulse needs a run-up, for which the stage's limit may leave no room.
        left = wanted = [view for view in views if self.imager.can_turn_to(self.angles_deg[view] - turn.spare_deg)]
        while left and not self.imager.control.paused:
            pulses = Pulses(self.angles_deg[left[0]], self._step_deg, left[-1] - left[0] + 2)
            with turn.triggered(self.light, pulses) as shots:
                counted = ((left[0] + pulse, shot) for pulse, shot in by_count(shots, pulses))
                seen = self._keep(
                    (view, replace(shot, angle_deg=self.angles_deg[view])) for view, shot in counted if view in left
                )
            if not any(seen.values()):
                return
            if left is not wanted:
                self._announce(f"The camera lost a frame, so the stage went back to view {left[0]}.", _SLOWER)
            self._note_missed(left, seen)
            left = [view for view in left if view > max(seen)]

    def _triggered_turn(self, pace: Pace, angle_deg: float) -> Turn | None:
        """One at which the camera has been seen to follow its triggers. If there is none, it says why."""
        # Between triggers, many cameras cannot expose a frame while they read out the last.
        readout_s = min(pace.first_s - pace.exposure_s, pace.frame_s)
        slower = replace(pace, frame_s=max(pace.frame_s, pace.exposure_s + readout_s))
        problem = "it does not take one frame for each trigger."
        try:
            for tried in (pace, slower, slower):  # a trial may also lose a frame by chance
                if turn := with_lag_by_pulses(self._turn(tried, True), angle_deg, self._step_deg):
                    return turn
        except TriggerError as error:
            problem = error.problem
        statement = f"The camera ran free, and each view's angle comes from its time: {problem}"
        remedy = Action("Check the trigger's cable and settings, or remove triggers_camera.")
        self._announce(statement, remedy, Code.TRIGGER_IGNORED)
        return None

    @property
    def _step_deg(self) -> float:
        return self.angles_deg[1] - self.angles_deg[0]

    def _turn(self, pace: Pace, triggered: bool) -> Turn:
        rig = self.imager.rig
        smear_deg = math.degrees(self.smear_px / self.watch.radius_px)
        exposing_s = pace.exposure_s + rig.camera.rolling_shutter_ms / 1000  # from the first row to the last
        speed = turning_speed(
            self._step_deg, pace.frame_s, exposing_s, smear_deg, triggered, rig.rotation.mechanics.speed
        )
        return Turn(self.imager, pace, speed)

    def _keep(self, matches: Iterable[tuple[int, Shot]]) -> dict[int, bool]:
        """Save the frames that are neither dark nor stale. Returns whether it did, for each view that got one."""
        watch, seen, bad = self.watch, {}, 0
        for view, shot in matches:
            seen[view] = not (watch.is_dark(shot.frame) or (watch.expects_change and watch.is_repeat(shot.frame)))
            if seen[view]:
                watch.accept(shot.frame)
                frames = ViewFrames(shot.frame, (self.imager.exposure_ms,))
                self.saving.add(self.light.name, view, shot.angle_deg, shot.time_s, frames)
            self.saving.announce(_MOST_UNSAVED)
            self.imager.require_light_for(self.light, CHECK_VIEWS)
            bad = 0 if seen[view] else bad + 1
            if bad == _MOST_BAD:
                break
        return seen

    def _note_missed(self, views: Sequence[int], seen: Collection[int]) -> None:
        last = max(seen, default=0)
        if missed := sum(view < last and view not in seen for view in views):
            statement = f"The camera gave no frame for {missed} view{'s' * (missed > 1)}, which will be taken again."
            self._announce(statement, _SLOWER)

    def _announce(self, statement: str, remedy: Action | Edit, code: Code = Code.FRAMES_DROPPED) -> None:
        self.imager.announce(code.finding(statement, remedy, channel=self.light.name))
