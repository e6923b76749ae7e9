"""The views of one channel, or of several that are interleaved."""

from collections.abc import Sequence

import numpy as np

from opt_scope.codes import Code
from opt_scope.errors import DeviceError, ScanError
from opt_scope.findings import Action, Edit
from opt_scope.protocols.continuous import Sweep
from opt_scope.protocols.events import ChannelStarted, StepStarted
from opt_scope.protocols.imaging import Imager, Light
from opt_scope.protocols.model import Protocol
from opt_scope.protocols.saving import Saving
from opt_scope.protocols.self_check import judge, self_check
from opt_scope.protocols.steps.references import References
from opt_scope.protocols.steps.sighting import Viewer
from opt_scope.protocols.watch import Watch
from opt_scope.storage.journal import Checked, View
from opt_scope.storage.scan_folder import read_pilots, read_references, reference_path, view_path
from opt_scope.storage.scan_writer import ScanWriter
from opt_scope.storage.tiff_frames import TiffFrames

PILOT_ANGLES_DEG = range(0, 360, 45)

_TRIES = 3
_SWEEPS = 3
_WORTH_A_SWEEP = 8  # views, which must also be a quarter of those in their arc. Fewer are taken by stopping at each


def viewer_of(imager: Imager, light: Light, scan: ScanWriter) -> Viewer:
    stored = read_references(scan.path, light.name)
    return Viewer(imager, light, References(stored["dark"], stored.get("flat", stored.get("background"))))


def saved_frame(scan: ScanWriter, view: View) -> np.ndarray:
    return TiffFrames([view_path(scan.path, view.channel, view.view)]).read(0)


class Acquisition:
    """Takes whichever views and checks of `lights` the scan still lacks."""

    def __init__(self, imager: Imager, lights: Sequence[Light], protocol: Protocol, scan: ScanWriter) -> None:
        self._imager, self._lights, self._scan = imager, lights, scan
        self._angles_deg = protocol.angles_deg().tolist()
        self._protocol = protocol
        self._watches: dict[str, Watch] = {}
        total = len(self._angles_deg) * len(protocol.channels)
        self._saving = Saving(imager, scan, self._watches, self._angles_deg, total)

    def run(self) -> None:
        imager, history = self._imager, self._scan.history
        if self._missing():
            imager.announce(StepStarted(f"Scanning {' and '.join(light.name for light in self._lights)}"))
            self._begin()
        with self._saving.running():
            if self._protocol.rotation == "continuous":
                self._sweep()
            self._stop_and_shoot()
        imager.lamp_off()
        for light in self._lights:
            if light.name not in history.checks:
                self._check(light)
        imager.lamp_off()

    def _missing(self) -> dict[int, list[Light]]:
        saved = self._scan.history.views
        lacking = (
            [one for one in self._lights if view not in saved.get(one.name, ())]
            for view in range(len(self._angles_deg))
        )
        return {view: lights for view, lights in enumerate(lacking) if lights}

    def _sweep(self) -> None:
        (light,), sweeps = self._lights, 0
        while (
            sweeps < _SWEEPS
            and len(views := list(self._missing())) >= _WORTH_A_SWEEP
            and 4 * len(views) > views[-1] - views[0]
        ):
            self._imager.checkpoint()
            Sweep(
                self._imager, light, self._angles_deg, self._protocol.smear_px, self._watches[light.name], self._saving
            ).run(views)
            self._saving.announce()
            sweeps += not self._imager.control.paused
        if sweeps == _SWEEPS and (left := len(self._missing())) >= _WORTH_A_SWEEP:
            statement = f"{left} views could not be taken on the move, so the stage stops for each."
            slower = Action("Lengthen the exposure.")
            self._imager.announce(Code.FRAMES_DROPPED.finding(statement, slower, channel=light.name))

    def _stop_and_shoot(self) -> None:
        """Each view is saved during the move to the next."""
        imager = self._imager
        for view, lights in self._missing().items():
            if imager.control.paused:
                imager.lamp_off()
                self._saving.announce()
            read_back_deg = imager.turn_to(self._angles_deg[view])
            for light in lights:
                self._saving.announce()
                if light is lights[0]:
                    imager.checkpoint()
                frame, clock_s = self._good_frame(light, view)
                self._watches[light.name].accept(frame)
                self._saving.add(light.name, view, read_back_deg, clock_s, frame)

    def _begin(self) -> None:
        imager = self._imager
        path = self._scan.path
        if new := [light for light in self._lights if not reference_path(path, light.name, "pilots").exists()]:
            self._take_pilots(new)
        for light in self._lights:
            pilots = read_pilots(self._scan.path, light.name).frames
            stack = np.array([pilots.read(n) for n in range(len(pilots))])
            watch = Watch(
                light,
                viewer_of(imager, light, self._scan).references,
                imager.rig.camera.full_scale,
                stack,
                self._protocol.offset_axis,
            )
            self._watches[light.name] = watch
            imager.announce(ChannelStarted(self._scan.path, light.name, len(self._angles_deg)))
            if not watch.sees_light:
                statement = "The frames are as dark with the lamp on as with it off."
                check = Action("Check the lamp, shutter and filter.")
                imager.announce(Code.NO_LIGHT.finding(statement, check, channel=light.name))
            elif watch.is_too_wide and not (self._protocol.offset_axis or self._protocol.overview):
                statement = "The specimen is wider than the frame."
                remedies = Action("Zoom out."), Edit("offset_axis", True, "To keep this zoom")
                imager.announce(Code.TOO_WIDE.finding(statement, *remedies, channel=light.name))
        imager.turn_to(self._angles_deg[0])
        for light in self._lights:
            imager.warm_up(light)
        if not self._stays_lit(self._lights[-1]):
            imager.lamp_off()

    def _take_pilots(self, lights: Sequence[Light]) -> None:
        """A few opposed views, which give the live volume its axis and show what a normal frame is like."""
        imager = self._imager
        wanted_deg = () if imager.rig.rotation.device.manual else PILOT_ANGLES_DEG
        angles_deg, frames = [], []
        for angle_deg in list(filter(imager.can_turn_to, wanted_deg)) or self._angles_deg[:1]:
            angles_deg.append(imager.turn_to(angle_deg))
            frames.append([imager.grab(light) for light in lights])
        for light, pilots in zip(lights, zip(*frames, strict=True), strict=True):
            self._scan.save_reference(light.name, "pilots", np.array(pilots), angles_deg=angles_deg)

    def _good_frame(self, light: Light, view: int) -> tuple[np.ndarray, float]:
        """A frame and its time. One that the camera lost, or that is dark or stale, is taken again."""
        imager, watch = self._imager, self._watches[light.name]
        for tries_left in reversed(range(_TRIES)):
            imager.lamp_on(light)
            time_s = imager.rig.clock.now()
            try:
                frame = imager.grab(light, light.plan.average, keep_lit=self._stays_lit(light))
            except DeviceError as error:
                if not tries_left:
                    raise
                self._note_retake(light, view, Code.VIEW_RETAKEN, f"failed ({error})")
                imager.lamp_off()
                continue
            if watch.is_dark(frame):
                self._note_retake(light, view, Code.LAMP_FAILURE, "was dark", Action("Check the lamp and its cable."))
                imager.lamp_off()
                imager.wait(1.0)
            elif not any(one.is_repeat(frame) for one in self._watches.values()):
                return frame, time_s
            elif not tries_left:
                if not watch.expects_change or frame.min() == frame.max():
                    return frame, time_s
                raise ScanError(
                    f"The camera has frozen: at view {view} of '{light.name}' it gives the same frame again and "
                    "again. Check its cable, and restart it."
                )
        raise ScanError(f"View {view} of '{light.name}' stays dark. Check the lamp, and that the specimen is in place.")

    def _note_retake(self, light: Light, view: int, code: Code, what: str, *remedies: Action) -> None:
        self._imager.announce(code.finding(f"View {view} {what}. It is taken again.", *remedies, channel=light.name))

    def _stays_lit(self, light: Light) -> bool:
        return len(self._lights) == 1 and not light.plan.lamp_only_while_exposing

    def _check(self, light: Light) -> None:
        self._imager.announce(StepStarted(f"Checking {light.name}"))
        first = self._scan.history.views[light.name][0]
        viewer = viewer_of(self._imager, light, self._scan)
        measured = self_check(viewer, saved_frame(self._scan, first), first.read_back_deg, self._angles_deg[-1])
        for finding in judge(light.name, measured):
            self._imager.announce(finding)
        self._scan.record(Checked(light.name, measured))
