"""A connected bench: the steps of a protocol, one at a time, for scripts and the window."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from opt_scope.api.bench import scan_run
from opt_scope.api.bench.connections import connections
from opt_scope.api.bench.opposed_views import Opposed, compare_opposed
from opt_scope.api.bench.watchdog import watched
from opt_scope.api.stored.result import Progress, Result
from opt_scope.devices.drivers import Connections, Operator
from opt_scope.devices.rig import Rig, open_rig
from opt_scope.devices.rig_file import RigFile, load_rig
from opt_scope.errors import DeviceError, InputError, Stopped
from opt_scope.protocols.control import Control
from opt_scope.protocols.engine import Run
from opt_scope.protocols.estimate import Estimate
from opt_scope.protocols.events import Centring, Event, Listener
from opt_scope.protocols.imaging import Imager
from opt_scope.protocols.light import Light, light_for
from opt_scope.protocols.model import CameraPlan, ChannelPlan, Preparation, Protocol, load_protocol, named
from opt_scope.protocols.preflight import preflight
from opt_scope.protocols.steps.calibration import calibrate
from opt_scope.protocols.steps.centring import centre
from opt_scope.protocols.steps.exposure import find_exposure
from opt_scope.protocols.steps.focus import find_focus
from opt_scope.protocols.steps.references import References, can_move_out, take_references
from opt_scope.protocols.steps.sighting import Viewer
from opt_scope.protocols.steps.steering import along_picture
from opt_scope.storage.calibration import save_calibration
from opt_scope.storage.scan_writer import locked
from opt_scope.text_files import validated

_IN_PICTURE = ("right_um", "nearer_um")


@contextlib.contextmanager
def connect(
    rig: str | Path | RigFile = "sim", *, operator: Operator | None = None, on_event: Listener | None = None
) -> Iterator["Bench"]:
    """Connect to a rig, from its file or a preset's name. However the block ends, the lamps go off.

    `operator(request)` shows a person a request, such as to move a manual stage, and returns once it is carried out.
    It raises to decline. `on_event(event)` receives what the bench does.
    """
    with open_bench(connections(load_rig(rig), operator), on_event) as bench:
        yield bench


@contextlib.contextmanager
def open_bench(shared: Connections, on_event: Listener | None = None) -> Iterator["Bench"]:
    with watched(shared.rig), open_rig(shared) as rig:
        yield Bench(rig, on_event)


@dataclass(frozen=True)
class Description:
    """What a bench is made of."""

    rig: RigFile
    devices: dict[str, str]  # what each device says it is, by its table in the rig file
    frame_shape: tuple[int, int]
    full_scale: float
    pixel_size_um: float | None


class Bench:
    """Made by `connect`. One thread at a time may use it, but any may call `pause`, `proceed` and `stop`.

    A channel whose exposure is "auto" gets it found first. Only `live_frame` and `jog` leave a lamp on.
    """

    def __init__(self, rig: Rig, on_event: Listener | None) -> None:
        self._rig, self._on_event = rig, on_event
        self._control = Control()
        self._known: Imager | None = None
        self._frame = CameraPlan()

    def pause(self) -> None:
        """Hold the present work before its next view, with the lamps off."""
        self._control.paused = True

    def proceed(self) -> None:
        self._control.paused = False

    def stop(self) -> None:
        """End the present work before its next view. That work raises `Stopped`."""
        self._control.stopping = True

    def describe(self) -> Description:
        rig = self._rig
        stages = [stage for stage in (rig.rotation, rig.xy, rig.focus, rig.lift) if stage]
        devices = {"camera": rig.camera, **{stage.name: stage.device for stage in stages}}
        devices |= {"filter_wheel": rig.filter_wheel} if rig.filter_wheel else {}
        devices |= {f"lamps.{name}": lamp for name, lamp in rig.lamps.items()}
        said = {name: device.describe() for name, device in devices.items()}
        return Description(rig.file, said, rig.camera.shape(), rig.camera.full_scale, rig.pixel_size_um)

    def set_camera(self, *, binning: int | None = None, region_px: Sequence[int] | None = None) -> None:
        """For all later frames, and for scans whose protocol states neither. What is left out is as in the rig file.

        The region is x, y, width and height in binned pixels. The gain and the lamp's power belong to each channel.
        """
        frame = validated(CameraPlan, {"binning": binning, "region_px": region_px}, "The camera")
        with self._working() as imager:
            self._rig.set_frame(frame.binning, frame.region_px)
            self._frame, imager.pixel_size_um = frame, self._rig.pixel_size_um
            imager.darks.clear()

    def positions(self) -> dict[str, float]:
        """`angle_deg`, and those of `x_um`, `y_um`, `focus_um` and `lift_um` that the rig has."""
        rig = self._rig
        stages = {
            ("angle_deg",): rig.rotation,
            ("x_um", "y_um"): rig.xy,
            ("focus_um",): rig.focus,
            ("lift_um",): rig.lift,
        }
        return {k: v for keys, stage in stages.items() if stage for k, v in zip(keys, stage.position(), strict=True)}

    def move(
        self, *, angle_deg: float | None = None, x_um: float | None = None, y_um: float | None = None,
        focus_um: float | None = None, lift_um: float | None = None,
    ) -> None:  # fmt: skip
        """Go to these absolute positions, within the rig's limits."""
        asked = {"x_um": x_um, "y_um": y_um, "focus_um": focus_um, "lift_um": lift_um}
        with self._working() as imager:
            self._move(imager, {key: to for key, to in (asked | {"angle_deg": angle_deg}).items() if to is not None})

    def jog(self, key: str, by: float) -> None:
        """Change one of the `positions` by so much. A live view goes on.

        `right_um`, `nearer_um` and `up_um` move the specimen as the picture shows it, whatever the angle.
        """
        with self._working(keep_lit=True) as imager:
            rig, at, steps = self._rig, self.positions(), {key: by}
            if key in _IN_PICTURE and rig.xy:
                x_um, y_um = by * along_picture(rig, at["angle_deg"])[_IN_PICTURE.index(key)]
                steps = {"x_um": round(x_um, 6), "y_um": round(y_um, 6)}
            elif key == "up_um" and rig.file.lift:
                steps = {"lift_um": by if rig.file.lift.out_um >= np.mean(rig.file.lift.limits_um) else -by}
            self._move(imager, {name: at.get(name, 0.0) + step for name, step in steps.items()})

    def home(self) -> None:
        """Drive each stage that has a reference switch to it, whatever its limits. Take the specimen out first."""
        rig, self._known = self._rig, None
        with self._control.running():
            rig.make_safe()
            for stage in filter(None, (rig.lift, rig.xy, rig.focus, rig.rotation)):
                stage.home()

    def snap(self, channel: ChannelPlan) -> np.ndarray:
        """One view, as (row, column): a raw frame, or what the channel's several frames are merged into."""
        with self._working() as imager:
            imager.darks.clear()  # they may be of another channel with this name
            return imager.grab(self._light(imager, channel), channel.average)

    def live_frame(self, channel: ChannelPlan) -> np.ndarray:
        """The newest frame of a live view. The lamp stays on until `lamps_off` or any other work."""
        with self._working(keep_lit=True) as imager:
            imager.lamp_on(light_for(channel, self._rig.file))
            return self._rig.counts(self._rig.camera.live_frame())

    def lamps_off(self) -> None:
        with self._working():
            pass

    def find_exposure(self, channel: ChannelPlan) -> float:
        """The exposure in ms that fills three quarters of the camera's range at the brightest angle."""
        with self._working() as imager:
            return find_exposure(imager, light_for(channel, self._rig.file))

    def take_references(self, channel: ChannelPlan) -> References:
        """A dark, and a flat or background where a motor or the operator can take the specimen out of view."""
        with self._working() as imager:
            return take_references(imager, [self._light(imager, channel)], Preparation())[channel.name]

    def centre(self, channel: ChannelPlan, *, point_px: Sequence[float] | None = None, move: bool = True) -> Centring:
        """Bring the specimen's centre of mass onto the axis, or else the point in these columns at 0° and at 90°."""
        with self._working() as imager:
            return centre(self._viewer(imager, channel), point_px, move)

    def compare_opposed(self, channel: ChannelPlan, *, again: Callable[[Opposed], bool] | None = None) -> Opposed:
        """The views at 0° and 180°, with the offset and roll of the axis that they show.

        While `again(outcome)` is true it compares once more, with the same exposure and references.
        """
        with self._working() as imager:
            viewer = self._viewer(imager, channel)
            found = compare_opposed(viewer)
            while again and again(found):
                found = compare_opposed(viewer)
            return found

    def focus(self, channel: ChannelPlan) -> float:
        """Place the focal plane in the near half of the specimen, and return its position in µm."""
        with self._working() as imager:
            return find_focus(self._viewer(imager, channel))

    def calibrate(self, output: str | Path, *, lamp: str | None = None, frames: int = 16) -> None:
        """Measure each pixel's response in the light of a brightfield lamp, and write it to the new file `output`."""
        path = Path(output)
        if path.exists() or not path.parent.is_dir():
            problem = "already exists, and is left as it is" if path.exists() else "lies in no existing folder"
            raise InputError(f"{path} {problem}. Choose another name.")
        if not 1 <= frames <= 1000:
            raise InputError(f"Calibration takes 1 to 1000 frames per exposure, not {frames}.")
        light = light_for(ChannelPlan(name="calibration", mode="brightfield", lamp=lamp), self._rig.file)
        with self._working() as imager:
            save_calibration(path, calibrate(imager, light, frames))

    def preflight(self, protocol: str | Path | Protocol, output: str | Path = ".") -> Estimate:
        """What a scan would cost, or an InputError with every reason why it could not run. Nothing moves."""
        with self._framed(plan := self._inheriting(load_protocol(protocol))):
            return preflight(plan, self._rig, Path(output))

    def scan(
        self, protocol: str | Path | Protocol, output: str | Path, *, specimen: str | None = None,
        notes: str | None = None, on_progress: Progress | None = None,
    ) -> Result:  # fmt: skip
        """Prepare, scan and reconstruct into the folder `output`. `specimen` and `notes` replace the protocol's."""
        with self._running(self._inheriting(named(load_protocol(protocol), specimen, notes))) as run:
            return scan_run.start(run, Path(output), on_progress)

    def resume(self, folder: str | Path, *, force: bool = False, on_progress: Progress | None = None) -> Result:
        """Continue an interrupted scan with its stored protocol. `force` goes on even if the specimen has moved."""
        protocol = scan_run.stored_protocol(Path(folder))
        with locked(Path(folder)), self._running(protocol) as run:
            return scan_run.resume(replace(run, force=force), Path(folder), on_progress)

    def _inheriting(self, protocol: Protocol) -> Protocol:
        """One that states no binning and no region gets the bench's, so that they are stored with the scan."""
        return protocol.model_copy(update={"camera": self._frame}) if protocol.camera == CameraPlan() else protocol

    @contextlib.contextmanager
    def _framed(self, protocol: Protocol) -> Iterator[None]:
        try:
            self._rig.set_frame(protocol.camera.binning, protocol.camera.region_px)
            self._rig.set_gain(None)
            yield
        finally:
            with contextlib.suppress(DeviceError):  # it must not hide why the scan ended
                self._rig.set_frame(self._frame.binning, self._frame.region_px)

    @contextlib.contextmanager
    def _running(self, protocol: Protocol) -> Iterator[Run]:
        with self._working() as imager, self._framed(protocol):
            imager.lamp_off()
            imager.offset_focus(0.0)
            self._known = None  # the engine drives the rig from here on
            yield Run(protocol, self._rig, self._control, self._announce, imager.positions)

    @contextlib.contextmanager
    def _working(self, keep_lit: bool = False) -> Iterator[Imager]:
        with self._control.running():
            try:
                imager = self._known = self._known or Imager(self._rig, self._control, self._announce)
                if not keep_lit:
                    self._rig.camera.stop_live()
                    imager.lamp_off()
                yield imager
                if not keep_lit:
                    imager.lamp_off()
                    imager.end_sweep()
            except BaseException as error:
                self._rig.make_safe()
                self._known = None
                if isinstance(error, KeyboardInterrupt):
                    raise Stopped() from None
                raise
        if self._control.stopping and keep_lit:
            self.lamps_off()
            raise Stopped()

    def _move(self, imager: Imager, given: dict[str, float]) -> None:
        to = self.positions()
        for key in given.keys() - to.keys():
            raise InputError(f"The rig has no stage for {key}. Add one to the rig file.")
        to |= given
        if "x_um" in given or "y_um" in given:
            imager.go_to(replace(imager.positions, xy_um=(to["x_um"], to["y_um"]), orbit_um=None))
        if "focus_um" in given:
            imager.focus_at(to["focus_um"] - imager.focus_offset_um)
        if "lift_um" in given:
            imager.go_to(replace(imager.positions, lift_um=to["lift_um"]))
        if "angle_deg" in given:
            imager.turn_to(to["angle_deg"])

    def _announce(self, event: Event) -> None:
        if self._on_event:
            self._on_event(event)

    def _light(self, imager: Imager, channel: ChannelPlan) -> Light:
        light = light_for(channel, self._rig.file)
        if channel.exposure_ms != "auto":
            return light
        (angle_deg,) = self._rig.rotation.position()
        exposure_ms = find_exposure(imager, light)
        imager.turn_to(angle_deg)
        return replace(light, exposure_ms=exposure_ms)

    def _viewer(self, imager: Imager, channel: ChannelPlan) -> Viewer:
        """With a flat or background only where that needs nobody's help."""
        light = self._light(imager, channel).in_one_plane()
        plan = Preparation(references="auto" if can_move_out(self._rig) else "darks", reference_frames=2)
        return Viewer(imager, light, take_references(imager, [light], plan)[light.name])
