"""Taking spoiled views again. The first attempts are kept, and the last is used."""

import contextlib
from collections.abc import Sequence

import numpy as np

from opt_scope.codes import Code
from opt_scope.errors import LightSpentError
from opt_scope.findings import spans
from opt_scope.processing.comparison import compare
from opt_scope.processing.fit.inconsistency import GOOD
from opt_scope.processing.review import Suspicion
from opt_scope.protocols.events import StepStarted
from opt_scope.protocols.imaging import Imager, Light
from opt_scope.protocols.reviewing import Reviewer
from opt_scope.protocols.shooting import Shooter
from opt_scope.protocols.steps.references import signal_of
from opt_scope.protocols.stored_views import saved_frame, viewer_of
from opt_scope.storage.scan_writer import ScanWriter

_TRIED = (0.5, 0.25, 0.75)  # the places, among the doubtful views, of those that are looked at again
_LEAST_MISMATCH = GOOD**2 / 2  # what a view loses of its correlation by an error that matters


class Retaker:
    """Each view is taken again at most `limit` times. Interleaved channels are all taken, since they share a pose."""

    def __init__(
        self,
        imager: Imager,
        lights: Sequence[Light],
        scan: ScanWriter,
        shooter: Shooter,
        reviewer: Reviewer,
        limit: int,
    ) -> None:
        self._imager, self._lights, self._scan = imager, lights, scan
        self._shooter, self._reviewer, self._limit = shooter, reviewer, limit

    def run(self, suspicions: Sequence[Suspicion]) -> None:
        """`suspicions` are those of each channel, as the views stand."""
        with contextlib.suppress(LightSpentError):
            while views := self._spoiled(suspicions):
                self._retake(views)
                suspicions = self._reviewer.suspicions()
        self._imager.lamp_off()

    def _spoiled(self, suspicions: Sequence[Suspicion]) -> list[int]:
        """Those that the reconstruction would leave out, or else the doubtful ones, if a second look bears that out."""
        if left_out := self._allowed([view for one in suspicions for view in one.left_out]):
            return left_out
        for light, suspicion in zip(self._lights, suspicions, strict=False):
            if (views := self._allowed(suspicion.doubtful)) and self._has_passed(light, views, suspicion.sound):
                return views
        return []

    def _allowed(self, views: Sequence[int]) -> list[int]:
        saved = self._scan.history.views[self._lights[0].name]
        allowed = sorted({view for view in views if saved[view].attempt <= self._limit})
        return allowed[: int(min(len(allowed), *map(self._imager.affordable_views, self._lights)))]

    def _has_passed(self, light: Light, doubtful: Sequence[int], sound: Sequence[int]) -> bool:
        """Whether something spoiled these views that has gone since.

        They must have changed clearly more than a sound view from about the same time. A shadow would not have changed,
        and a specimen that is changing would have done so in both.
        """
        saved = self._scan.history.views[light.name]
        for view in dict.fromkeys(doubtful[int(place * len(doubtful))] for place in _TRIED):
            if (mismatch := self._mismatch(light, view)) > _LEAST_MISMATCH:
                nearest = sound[int(np.argmin([abs(saved[one].time_s - saved[view].time_s) for one in sound]))]
                if mismatch > 2 * self._mismatch(light, nearest) + _LEAST_MISMATCH:
                    return True
        return False

    def _mismatch(self, light: Light, view: int) -> float:
        """How unlike its saved frame a view now is, apart from a shift and its brightness."""
        saved, viewer = self._scan.history.views[light.name][view], viewer_of(self._imager, light, self._scan)
        self._imager.turn_to(saved.commanded_deg)
        return 1 - compare(signal_of(saved_frame(self._scan, saved), light, viewer.references), viewer.signal()).match

    def _retake(self, views: list[int]) -> None:
        statement = f"These views disagreed with the rest, and were taken again: {spans(views)}."
        for light in self._lights:
            self._imager.announce(Code.VIEWS_RETAKEN.finding(statement, channel=light.name))
        self._imager.announce(StepStarted(f"Taking {len(views)} spoiled view{'s' * (len(views) > 1)} again"))
        self._shooter.take(views, again=True)
