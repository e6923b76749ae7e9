"""Taking views and saving them: on the move, or with a stop for each."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from opt_scope.codes import Code
from opt_scope.errors import DeviceError, ScanError
from opt_scope.findings import Action, Edit
from opt_scope.processing.cut_off import cut_off_finding
from opt_scope.protocols.continuous import Sweep
from opt_scope.protocols.events import ChannelStarted, StepStarted
from opt_scope.protocols.imaging import Imager
from opt_scope.protocols.light import Light
from opt_scope.protocols.model import Protocol
from opt_scope.protocols.saving import Saving
from opt_scope.protocols.steps.lamp_check import require_light
from opt_scope.protocols.steps.sighting import Viewer
from opt_scope.protocols.stored_views import viewer_of
from opt_scope.protocols.sweeping.turn import RUN_UP_S
from opt_scope.protocols.watch import Watch
from opt_scope.storage.scan_folder import Pilots, saved_pilots
from opt_scope.storage.scan_writer import ScanWriter, ViewFrames

PILOT_ANGLES_DEG = range(0, 360, 45)

_TRIES = 3
_SWEEPS = 3
_SWEEP_MARGIN = 2.0  # times its least light. Even steps may slow a sweep by half, and its trials need light too
_WORTH_A_SWEEP = 8  # views, which must also be a quarter of those in their arc. Fewer are taken by stopping at each


@dataclass(frozen=True, eq=False)
class Look:
    """A view that is not yet saved."""

    view: int
    read_back_deg: float
    taken: list[tuple[float, ViewFrames]]  # for each channel, with its time

    @property
    def images(self) -> list[np.ndarray]:
        return [frames.image for _, frames in self.taken]


class Shooter:
    """For one channel, or for several that are interleaved."""

    def __init__(self, imager: Imager, lights: Sequence[Light], protocol: Protocol, scan: ScanWriter) -> None:
        self._imager, self._lights, self._protocol, self._scan = imager, lights, protocol, scan
        self._angles_deg = protocol.angles_deg().tolist()
        self._watches: dict[str, Watch] = {}
        self._saving = Saving(imager, scan, self._watches, self._angles_deg)
        self._is_warm = False
        self.viewers: list[Viewer] = []  # one for each channel, once it has begun
        for view in (*scan.history.lost, *scan.history.views.get(lights[0].name, {}).values()):
            if view.channel == lights[0].name and view.checksum:
                self.aim(view.view, view.commanded_deg)

    def aim(self, view: int, angle_deg: float) -> None:
        """Give a view another angle than the protocol's, so that fewer views are even too."""
        self._angles_deg[view] = angle_deg

    def begin(self, expected: int | None = None) -> None:
        """Take the pilot views, unless that is done. `expected` is the number of views, as far as it is known."""
        self._saving.expected = expected or self._saving.expected
        if self._watches:
            return
        imager, scan = self._imager, self._scan
        imager.announce(StepStarted(f"Scanning {' and '.join(light.name for light in self._lights)}"))
        self.viewers = viewers = [viewer_of(imager, light, scan) for light in self._lights]
        pilots = {light.name: saved for light in self._lights if (saved := saved_pilots(scan.path, light.name))}
        if new := [one for one in viewers if one.light.name not in pilots]:
            pilots |= self._take_pilots(new)
        full_scale, offset_axis = imager.rig.camera.full_scale, self._protocol.offset_axis
        for viewer in viewers:
            name = viewer.light.name
            self._watches[name] = Watch(viewer.light, viewer.references, full_scale, pilots[name].frames, offset_axis)
            imager.announce(ChannelStarted(scan.path, name, len(self._angles_deg)))
            self._tell_first_sight(name)

    def take(self, views: Iterable[int]) -> None:
        """Stop at each, and save it during the move to the next. A channel that has the view already is skipped."""
        imager, saved = self._imager, self._scan.history.views
        with self._saving.running():
            for view in views:
                if imager.control.paused:
                    imager.lamp_off()
                    self._saving.announce()
                read_back_deg = self._go_to(view)
                lights = [light for light in self._lights if view not in saved.get(light.name, ())]
                for light in lights:
                    self._saving.announce()
                    if light is lights[0]:
                        imager.checkpoint()
                    self._saving.add(light.name, view, read_back_deg, *self._good_view(light, view))
        self.rest()

    def look(self, view: int) -> Look:
        """Take a view again in every channel, without saving it. A lamp that must warm up stays on until `rest`."""
        read_back_deg = self._go_to(view)
        taken = [self._good_view(light, view) for light in self._lights]
        if not any(light.plan.warm_up_s or self._imager.rig.lamps[light.lamp].manual for light in self._lights):
            self._imager.lamp_off()
        return Look(view, read_back_deg, taken)

    def save(self, look: Look) -> None:
        with self._saving.running():
            for light, (clock_s, frames) in zip(self._lights, look.taken, strict=True):
                self._saving.add(light.name, look.view, look.read_back_deg, clock_s, frames)

    def rest(self) -> None:
        self._imager.lamp_off()
        self._is_warm = False

    def sweep(self) -> None:
        """Take the missing views while the stage turns, as long as they are many and the light is sure to last."""
        imager, (light,), sweeps = self._imager, self._lights, 0
        with self._saving.running():
            while sweeps < _SWEEPS and self._is_worth_a_sweep(views := self._missing()):
                imager.checkpoint()
                self._warm_up()
                watch = self._watches[light.name]
                Sweep(imager, light, self._angles_deg, self._protocol.smear_px, watch, self._saving).run(views)
                self._saving.announce()
                sweeps += not imager.control.paused
        if sweeps == _SWEEPS and (left := len(self._missing())) >= _WORTH_A_SWEEP:
            statement = f"{left} views could not be taken on the move, so the stage stops for each."
            slower = Action("Lengthen the exposure.")
            imager.announce(Code.FRAMES_DROPPED.finding(statement, slower, channel=light.name))

    def _missing(self) -> list[int]:
        saved = self._scan.history.views.get(self._lights[0].name, ())
        return [view for view in range(len(self._angles_deg)) if view not in saved]

    def _is_worth_a_sweep(self, views: list[int]) -> bool:
        if self._imager.rig.rotation.blocks or len(views) < _WORTH_A_SWEEP or 4 * len(views) <= views[-1] - views[0]:
            return False
        imager, (light,) = self._imager, self._lights
        arc_deg, steps = self._angles_deg[views[-1]] - self._angles_deg[views[0]], views[-1] - views[0]
        smear_deg = np.degrees(self._protocol.smear_px / self._watches[light.name].radius_px)
        slowest_s = arc_deg / min(imager.rig.rotation.mechanics.speed, 1000 * smear_deg / light.exposure_ms)
        lasts = imager.dose.left_s(light.name) > _SWEEP_MARGIN * (slowest_s + 2 * RUN_UP_S)
        return lasts and imager.affordable_views(light) > _SWEEP_MARGIN * steps

    def _go_to(self, view: int) -> float:
        """Returns the angle that is read back."""
        self.begin()
        read_back_deg = self._imager.turn_to(self._angles_deg[view])
        self._warm_up()
        return read_back_deg

    def _warm_up(self) -> None:
        for light in () if self._is_warm else self._lights:
            self._imager.warm_up(light)
            if not self._stays_lit(light):
                self._imager.lamp_off()
        self._is_warm = True

    def _take_pilots(self, viewers: Sequence[Viewer]) -> dict[str, Pilots]:
        """A few opposed views, which give the live volume its axis and show what a normal frame is like."""
        imager = self._imager
        wanted_deg = () if imager.rig.rotation.device.manual else PILOT_ANGLES_DEG
        angles_deg, frames = [], []
        for angle_deg in list(filter(imager.can_turn_to, wanted_deg)) or self._angles_deg[:1]:
            angles_deg.append(imager.turn_to(angle_deg))
            frames.append([imager.grab(viewer.light) for viewer in viewers])
        taken = {}
        for viewer, own in zip(viewers, zip(*frames, strict=True), strict=True):
            require_light(viewer, max(own, key=lambda frame: frame.mean()))
            taken[viewer.light.name] = pilots = Pilots(np.array(own), angles_deg)
            self._scan.save_reference(viewer.light.name, "pilots", pilots.frames, angles_deg=angles_deg)
        return taken

    def _tell_first_sight(self, name: str) -> None:
        imager, watch, protocol = self._imager, self._watches[name], self._protocol
        if not watch.sees_light:
            statement = "The frames are as dark with the lamp on as with it off."
            imager.announce(
                Code.NO_LIGHT.finding(statement, Action("Check the lamp, shutter and filter."), channel=name)
            )
        elif watch.is_too_wide and not (protocol.offset_axis or protocol.overview):
            remedies = Action("Zoom out."), Edit("offset_axis", True, "To keep this zoom")
            imager.announce(Code.TOO_WIDE.finding("The specimen is wider than the frame.", *remedies, channel=name))
        cut_off = cut_off_finding(*watch.cut_ends, imager.rig.camera.shape())
        if cut_off and not (protocol.heights or protocol.overview):
            imager.announce(replace(cut_off, channel=name).for_protocol(protocol.model_dump()))

    def _good_view(self, light: Light, view: int) -> tuple[float, ViewFrames]:
        """With its time. One that the camera lost, or that is dark or stale, is taken again."""
        imager, watch = self._imager, self._watches[light.name]
        for tries_left in reversed(range(_TRIES)):
            time_s = imager.rig.clock.now()
            try:
                shot = imager.take(light, light.plan.average, keep_lit=self._stays_lit(light))
            except DeviceError as error:
                if not tries_left:
                    raise
                self._note_retake(light, view, Code.VIEW_RETAKEN, f"failed ({error})")
                imager.lamp_off()
                continue
            if watch.is_dark(frame := shot.image):
                self._note_retake(light, view, Code.LAMP_FAILURE, "was dark", Action("Check the lamp and its cable."))
                imager.lamp_off()
                imager.wait(1.0)
            elif not any(one.is_repeat(frame) for one in self._watches.values()):
                watch.accept(frame)
                return time_s, shot
            elif not tries_left:
                if not watch.expects_change or frame.min() == frame.max():
                    return time_s, shot
                raise ScanError(
                    f"The camera has frozen: at view {view} of '{light.name}' it gives the same frame again and "
                    "again. Check its cable, and restart it."
                )
        raise ScanError(
            f"View {view} of '{light.name}' stays dark. Check the lamp '{light.lamp}', its cable, its shutter and its "
            "filter. Leave the specimen as it is."
        )

    def _note_retake(self, light: Light, view: int, code: Code, what: str, *remedies: Action) -> None:
        self._imager.announce(code.finding(f"View {view} {what}. It is taken again.", *remedies, channel=light.name))

    def _stays_lit(self, light: Light) -> bool:
        """Not while the focus moves and frames are merged, nor where the light is limited."""
        spares = light.plan.lamp_only_while_exposing or light.plan.max_light_s
        return len(self._lights) == 1 and not (spares or light.longer_ms or light.plan.focus_sweep_um)
