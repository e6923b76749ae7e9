"""Asking the reconstruction about the views that are saved so far. If that fails, the scan goes on without it."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from dataclasses import replace
from typing import TypeVar

from opt_scope.codes import Code
from opt_scope.compiled import interruptible
from opt_scope.errors import Stopped
from opt_scope.processing.review import Forecast, Suspicion, forecasts, suspicions
from opt_scope.processing.settings import Settings
from opt_scope.protocols.imaging import Imager
from opt_scope.storage.channel import Channel
from opt_scope.storage.scan_folder import read_scan
from opt_scope.storage.scan_writer import ScanWriter

T = TypeVar("T")


class Reviewer:
    """For the channels in `names`, which are one, or all that are interleaved.

    The bench does its work `meanwhile`, so that a scan with nothing to put right need hardly wait.
    """

    def __init__(self, imager: Imager, scan: ScanWriter, names: Sequence[str], settings: Settings) -> None:
        self._imager, self._scan, self._names, self._settings = imager, scan, names, settings

    def suspicions(self, meanwhile: Callable[[], object] = lambda: None) -> list[Suspicion]:
        return self._asked(lambda channels: suspicions(channels, self._settings), meanwhile) or []

    def forecasts(self, with_resolution: bool, meanwhile: Callable[[], object]) -> list[Forecast] | None:
        return self._asked(lambda channels: forecasts(channels, self._settings, with_resolution), meanwhile)

    def _asked(self, question: Callable[[list[Channel]], T], meanwhile: Callable[[], object]) -> T | None:
        abandoned = False

        def raise_if_abandoned() -> None:
            if abandoned:
                raise Stopped()

        def work() -> T:
            with interruptible(raise_if_abandoned):
                return question([replace(one, below=()) for one in read_scan(self._scan.path, self._names)])

        thread = ThreadPoolExecutor(1, "review")
        try:
            answer = thread.submit(work)
            meanwhile()
            self._imager.lamp_off()
            while wait([answer], timeout=0.05).not_done:
                self._imager.control.raise_if_stopping()
        finally:
            abandoned = True
            thread.shutdown(wait=False)  # a failure must reach the lamps at once
        if error := answer.exception():
            statement = f"The views could not be checked during the scan ({error})."
            self._imager.announce(Code.NOT_REVIEWED.finding(statement, channel=self._names[0]))
            return None
        return answer.result()
