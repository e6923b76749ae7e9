"""A Micro-Manager camera."""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np
from pydantic import Field

from opt_scope.clock import Clock
from opt_scope.devices.drivers import Request
from opt_scope.devices.interfaces import Adjustable, Camera, Control, Region, Stream
from opt_scope.devices.micromanager.core import Core, Value
from opt_scope.devices.micromanager.loading import CoreOptions
from opt_scope.devices.micromanager.numbers import NumberProperty
from opt_scope.devices.micromanager.sequence import SequenceStream, pop_frame
from opt_scope.devices.stages import wait_until
from opt_scope.text_files import Section

_FRAME_SPARE_S = 5.0
_COLOURS = ("red", "green", "blue")
_CALIBRATED_FOR = ("Binning", "Gain", "Offset", "PixelType")


class _Options(Section):
    device: str | None = None
    properties: dict[str, Value] = Field(default_factory=dict)
    trigger_properties: dict[str, Value] = Field(default_factory=dict)  # with which it waits for a pulse
    buffer_mb: int | None = Field(None, ge=1, le=2**20)  # for a stream's frames, until they are fetched
    rolling_shutter_ms: float = Field(0.0, ge=0, le=5000)
    gain_property: str | None = None  # where it is not called Gain
    bits: int | None = Field(None, ge=1, le=16)  # for an adapter that misreports its depth
    colour: Literal["sum", "red", "green", "blue"] = "sum"
    turn_deg: Literal[0, 90, 180, 270] = 0  # anticlockwise, to make the rotation axis run down the frame
    mirrored: bool = False


class MicroManagerCamera(Camera, Adjustable):
    def __init__(self, core: Core, label: str, options: _Options) -> None:
        self._core, self._label, self._options = core, label, options
        self._live = self._was_live = False
        self._triggering = [core.setting(label, *pair) for pair in options.trigger_properties.items()]
        self.takes_triggers = bool(self._triggering)
        self.rolling_shutter_ms = options.rolling_shutter_ms
        with core.doing("count the camera's channels") as mmc:
            self._streams = mmc.getNumberOfCameraChannels() == 1  # the frames of several would come mixed
        if not self._streams:
            self.takes_triggers = False
            self.cautions = ["It stands for several cameras, and only the first is used. Name that one as 'device'."]
        self._read_format()

    def _read_format(self) -> None:
        core, options = self._core, self._options
        with core.doing("read the camera's format") as mmc:
            self._raw_shape = (mmc.getImageHeight(), mmc.getImageWidth())
            components = mmc.getNumberOfComponents()
            stored_bits = 8 * mmc.getBytesPerPixel() // components
            if stored_bits > 16:
                raise core.request.refusal("32-bit frames have no saturation level. Set a PixelType of 8 or 16 bits.")
            # Some adapters, such as IDS Peak, state the depth of all the colours together.
            self._top = 2 ** min(options.bits or mmc.getImageBitDepth(), stored_bits) - 1
            self.pixel_size_um = mmc.getPixelSizeUm() or None  # it allows for the binning
        self.full_scale = float(self._top * (3 if components > 1 and options.colour == "sum" else 1))

    def describe(self) -> str:
        return self._core.describe(self._label)

    def shape(self) -> tuple[int, int]:
        rows, columns = self._raw_shape
        return (columns, rows) if self._options.turn_deg % 180 else (rows, columns)

    def controls(self) -> dict[str, Control]:
        core, label = self._core, self._label
        found = {"region_px": Control(self._region, self._set_region)}
        stated = self._options.gain_property
        for key, name in {"gain": stated or "Gain", "binning": "Binning"}.items():
            if (key == "gain" and stated) or core.can_set(label, name):
                number = NumberProperty(core, label, name)
                if number.is_numeric:
                    read = partial(_whole, number) if key == "binning" else number.read
                    found[key] = Control(read, partial(self._set_number, number), number.limits, number.choices)
        return found

    def _set_number(self, number: NumberProperty, value: float) -> None:
        self.stop_live()
        number.write(value)
        self._read_format()

    def _region(self) -> Region:
        with self._core.doing("read the camera's region") as mmc:
            x, y, width, height = map(int, mmc.getROI())
        return x, y, width, height

    def _set_region(self, region: Region | None) -> None:
        self.stop_live()
        with self._core.doing("set the camera's region") as mmc:
            if region is None:
                mmc.clearROI()
            elif region != self._region():
                mmc.setROI(*region)
        self._read_format()

    def set_exposure(self, exposure_ms: float) -> float:
        self.stop_live()  # its buffer holds frames of the old exposure
        with self._core.doing(f"set an exposure of {exposure_ms:g} ms") as mmc:
            mmc.setExposure(float(exposure_ms))
            return float(mmc.getExposure())

    def snap(self) -> np.ndarray:
        self.stop_live()
        with self._core.doing("take a frame") as mmc:
            if self._was_live:  # many cameras first hand out what the live view left in them
                mmc.snap()
                self._was_live = False
            return self._as_frame(mmc.snap())

    def live_frame(self) -> np.ndarray:
        if not self._streams:
            return self.snap()
        newest: list[np.ndarray] = []

        def has_frame() -> bool:
            for _ in range(mmc.getRemainingImageCount()):
                if popped := pop_frame(mmc):
                    newest[:] = popped[:1]
            return bool(newest)

        with self._core.doing("run the live view") as mmc:
            if not (self._live and mmc.isSequenceRunning()):
                self._live = self._was_live = True
                mmc.clearCircularBuffer()
                mmc.startContinuousSequenceAcquisition(0)
            allowed_s = _FRAME_SPARE_S + 2 * mmc.getExposure() / 1000
            # The adapter's thread runs in real time, also on a simulated bench.
            if not wait_until(has_frame, allowed_s, Clock()):
                raise self._core.error(f"no frame arrived within {allowed_s:.0f} s. Check its cable and trigger mode.")
            return self._as_frame(newest[0])

    def stream(self, now: Callable[[], float], triggered: bool) -> Stream:
        if not self._streams:
            return super().stream(now, triggered)
        self.stop_live()
        self._was_live = True
        return SequenceStream(self._core, now, self._as_frame, self._triggering if triggered else [])

    def stop_live(self) -> None:
        if self._live:
            with self._core.doing("stop the live view") as mmc:
                mmc.stopSequenceAcquisition()
            self._live = False

    def close(self) -> None:
        self.stop_live()

    def settings(self) -> dict[str, str]:
        options = self._options
        with self._core.doing("read the camera's settings") as mmc:
            names = [name for name in _CALIBRATED_FOR if mmc.hasProperty(self._label, name)]
            names += [self._core.property_name(self._label, name) for name in options.properties]
            names += [self._core.property_name(self._label, options.gain_property)] if options.gain_property else []
            found = {name: str(mmc.getProperty(self._label, name)) for name in names if name != "Exposure"}
            found["region"] = ", ".join(map(str, mmc.getROI()))
        found |= {"colour": options.colour, "turn": f"{options.turn_deg}{', mirrored' * options.mirrored}"}
        return super().settings() | found

    def _as_frame(self, image: np.ndarray) -> np.ndarray:
        """A copy, since the core may use its buffer again."""
        if image.shape[:2] != self._raw_shape:
            raise self._core.error(
                f"its frames have changed from {self._raw_shape} to {image.shape[:2]} pixels. "
                "Check that no preset of a lamp or filter sets the camera's binning."
            )
        frame = np.rot90(self._grey(image) if image.ndim == 3 else image, self._options.turn_deg // 90)
        return np.array(frame[:, ::-1] if self._options.mirrored else frame, order="C")

    def _grey(self, image: np.ndarray) -> np.ndarray:
        if self._options.colour != "sum":
            return image[..., _COLOURS.index(self._options.colour)]
        total = image[..., :3].sum(axis=-1, dtype=np.uint16 if self.full_scale < 2**16 else np.float32)
        total[image[..., :3].max(axis=-1) >= self._top] = self.full_scale  # one full colour must show as saturation
        return total


def open_camera(request: Request) -> Camera:
    options = request.options(_Options, beside=CoreOptions)
    core = Core(request)
    with core.doing("set up the camera") as mmc:
        label = core.label("device", options.device, "Camera", mmc.getCameraDevice())
        mmc.setCameraDevice(label)
        if options.buffer_mb:
            mmc.setCircularBufferMemoryFootprint(options.buffer_mb)
        for name, value in options.properties.items():  # one at a time, since each may change what the next allows
            core.apply([core.setting(label, name, value)])
    return MicroManagerCamera(core, label, options)


def _whole(number: NumberProperty) -> int:
    return round(number.read())
