"""Taking spoiled views again. The first attempts are kept, and the last is used.

The reconstruction only says where to look. What spoils a view often spoils its neighbours too, and may pass for a part
of the specimen there. But it has gone when they are taken again, and a shadow or a part of the specimen has not.
"""

import contextlib
import itertools
from collections.abc import Sequence

import numpy as np

from opt_scope.errors import LightSpentError
from opt_scope.processing.comparison import compare
from opt_scope.processing.fit.inconsistency import GOOD
from opt_scope.processing.review import Suspicion
from opt_scope.protocols.events import StepStarted
from opt_scope.protocols.imaging import Imager
from opt_scope.protocols.light import Light
from opt_scope.protocols.reviewing import Reviewer
from opt_scope.protocols.shooting import Shooter
from opt_scope.protocols.steps.references import signal_of
from opt_scope.protocols.stored_views import saved_frame
from opt_scope.storage.scan_folder import retaken_finding
from opt_scope.storage.scan_writer import ScanWriter

_TRIED = (0.0, 0.5, 0.999)  # the places, among the doubtful views, of those that are looked at again
_LAST_VIEWS = 3
_LONGEST_WAIT_S = 60.0  # a budget
_LEAST_MISMATCH = (GOOD / 2) ** 2 / 2  # what a view loses of its correlation by half the error of a good volume


class Retaker:
    """Each view is taken again at most `limit` times. Interleaved channels are all taken, since they share a pose."""

    def __init__(
        self, imager: Imager, lights: Sequence[Light], scan: ScanWriter, shooter: Shooter, reviewer: Reviewer,
        limit: int,
    ) -> None:  # fmt: skip
        self._imager, self._lights, self._scan = imager, lights, scan
        self._shooter, self._reviewer, self._limit = shooter, reviewer, limit
        self._saved = scan.history.views[lights[0].name]
        self._unchanged: set[int] = set()  # when they were looked at again
        self._controls: dict[int, np.ndarray] = {}  # the mismatch of sound views, in each channel

    def run(self, suspicions: Sequence[Suspicion]) -> None:
        """`suspicions` are those of each channel, as the views stand."""
        with contextlib.suppress(LightSpentError):
            for tries_left in reversed(range(self._limit)):
                while self._mend(suspicions):
                    suspicions = self._reviewer.suspicions()
                if not (tries_left and self._wait_if_still_passing(suspicions)):
                    break
        self._shooter.rest()

    def _wait_if_still_passing(self, suspicions: Sequence[Suspicion]) -> bool:
        """What spoils the last views may not have gone yet. It gets as long again as it has been there."""
        suspects = {view for one in suspicions for view in (*one.left_out, *one.doubtful)}
        if not suspects & set(sorted(self._saved)[-_LAST_VIEWS:]):
            return False
        times_s = [self._saved[view].time_s for view in suspects]
        self._shooter.rest()
        self._imager.announce(StepStarted("Waiting for the view to clear"))
        self._imager.wait(min(max(times_s) - min(times_s), _LONGEST_WAIT_S))
        self._unchanged.clear()
        self._controls.clear()
        return True

    def _mend(self, suspicions: Sequence[Suspicion]) -> bool:
        """From each suspect on, both ways, as far as the views have changed. Returns whether it saved any."""
        left_out = {view for one in suspicions for view in one.left_out}
        self._unchanged -= left_out  # debris that has only moved can pass for a shift of the specimen
        left_out = set(filter(self._may_retake, left_out))
        doubtful = sorted(set(filter(self._may_retake, (view for one in suspicions for view in one.doubtful))))
        suspects = left_out | {doubtful[int(place * len(doubtful))] for place in _TRIED if doubtful}
        sound = [view for one in suspicions for view in one.sound]
        before, looked_at = dict(self._saved), set[int]()
        if suspects:
            self._imager.announce(StepStarted("Looking again at views that disagree with the rest"))
        for suspect in (view for view in sorted(suspects) if view not in looked_at):
            least = self._least_mismatch(suspect, sound)
            for way in (itertools.count(suspect), itertools.count(suspect - 1, -1)):
                for view in itertools.takewhile(lambda view: self._may_retake(view) and view not in looked_at, way):
                    looked_at.add(view)
                    if not self._has_changed(view, least, is_wanted=view in left_out):
                        break
                if suspect in self._unchanged:
                    break
        if retaken := [view for view, now in sorted(self._saved.items()) if now != before[view]]:
            for light in self._lights:
                self._imager.announce(retaken_finding(light.name, retaken))
        return bool(retaken)

    def _may_retake(self, view: int) -> bool:
        is_saved = all(view in self._scan.history.views[light.name] for light in self._lights)
        return is_saved and view not in self._unchanged and self._saved[view].attempt <= self._limit

    def _least_mismatch(self, suspect: int, sound: Sequence[int]) -> np.ndarray:
        """Twice that of a sound view from about the same time, which has the same noise, and has aged as much."""
        if not sound:
            return np.full(len(self._lights), np.inf)
        control = min(sound, key=lambda view: abs(self._saved[view].time_s - self._saved[suspect].time_s))
        if control not in self._controls:
            self._controls[control] = self._mismatch(control, self._shooter.look(control).images)
        return 2 * self._controls[control] + _LEAST_MISMATCH

    def _has_changed(self, view: int, least: np.ndarray, is_wanted: bool) -> bool:
        """It is saved if so, or if the first attempt is of no use anyway."""
        look = self._shooter.look(view)
        has_changed = bool(np.any(self._mismatch(view, look.images) > least))
        if has_changed or is_wanted:
            self._shooter.save(look)
        if not has_changed:
            self._unchanged.add(view)
        return has_changed

    def _mismatch(self, view: int, images: Sequence[np.ndarray]) -> np.ndarray:
        """How unlike its saved frame each channel now is, apart from a shift and its brightness."""
        found = []
        for viewer, image in zip(self._shooter.viewers, images, strict=True):
            saved = saved_frame(self._scan, self._scan.history.views[viewer.light.name][view])
            then, now = (signal_of(frame, viewer.light, viewer.references) for frame in (saved, image))
            found.append(1 - compare(then, now).match)
        return np.array(found)
