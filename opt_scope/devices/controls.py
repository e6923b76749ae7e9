"""Setting a camera's gain, binning and region, and a lamp's power: checked, read back, and only when they change."""

import math
from collections.abc import Mapping
from typing import Any

from pydantic import NonNegativeInt, PositiveInt

from opt_scope.devices.interfaces import Adjustable, Control, Device, Region
from opt_scope.errors import InputError
from opt_scope.text_files import Section, validated

CONTROLS = {"camera": ("gain", "binning", "region_px"), "lamp": ("power_percent",)}  # by the device's role


class _Values(Section):
    gain: float | None = None
    binning: PositiveInt | None = None
    region_px: tuple[NonNegativeInt, NonNegativeInt, PositiveInt, PositiveInt] | None = None
    power_percent: float | None = None


class Controls:
    """Those of the device in the rig file's table `name`. None asks for the value that it had when this was made."""

    def __init__(self, name: str, device: Device) -> None:
        self._name = name
        self._offered: Mapping[str, Control] = device.controls() if isinstance(device, Adjustable) else {}
        self._usual = {key: control.read() for key, control in self._offered.items()}
        self._asked = dict(self._usual)  # a device may round these. One whose setting failed is missing
        self.taken = dict(self._usual)

    def __contains__(self, key: str) -> bool:
        return key in self._offered

    @property
    def pixel_growth(self) -> float:
        """How many of the usual pixels one pixel now spans."""
        return self.taken.get("binning", 1) / self._usual.get("binning", 1)

    def set_all(self, values: Mapping[str, Any]) -> None:
        """The controls that are left out go back to their usual values."""
        self.set_frame(values.get("binning"), values.get("region_px"))
        for key in ("gain", "power_percent"):
            self.set_level(key, values.get(key))

    def set_level(self, key: str, value: float | None) -> float | None:
        """Set a gain or a power, and return the one that the device took."""
        value = self._checked(key, value)
        self._write(key, self._usual.get(key) if value is None else value)
        return self.taken.get(key)

    def set_frame(self, binning: int | None, region_px: Region | None) -> None:
        """A region that is left out shows the usual part of the sensor, at any binning."""
        binning = self._checked("binning", binning) or self._usual.get("binning")
        region_px = self._checked("region_px", region_px)
        if region_px is None and binning == self._usual.get("binning"):
            region_px = self._usual.get("region_px")
        before = (self._asked.get("binning"), self._asked.get("region_px"))
        if (binning, region_px) == before:
            return
        try:
            self._write_frame(binning, region_px)
        except InputError:
            self._write_frame(*before)
            raise

    def _write_frame(self, binning: int | None, region_px: Region | None) -> None:
        if "region_px" not in self:
            self._write("binning", binning)
            return
        self._clear_region()  # many cameras cannot bin a region of just any size
        self._write("binning", binning)
        _, _, columns, rows = self._clear_region()
        x, y, width, height = region = region_px or self._usual_region(columns, rows)
        if x + width > columns or y + height > rows:
            raise self._refusal(
                f"'region_px' {list(region)} reaches beyond the sensor's {columns} x {rows} binned pixels. "
                "Give x, y, width and height within them."
            )
        self._write("region_px", region)
        self._asked["region_px"] = region_px

    def _clear_region(self) -> Region:
        self._asked.pop("region_px", None)
        self._offered["region_px"].write(None)
        return self._offered["region_px"].read()

    def _usual_region(self, columns: int, rows: int) -> Region:
        x, y, width, height = (number / self.pixel_growth for number in self._usual["region_px"])
        left, top = min(int(x), columns - 1), min(int(y), rows - 1)
        return left, top, min(math.ceil(x + width), columns) - left, min(math.ceil(y + height), rows) - top

    def _write(self, key: str, value: Any) -> None:
        if value is None or value == self._asked.get(key):
            return
        self._asked.pop(key, None)
        self._offered[key].write(value)
        self._asked[key], self.taken[key] = value, self._offered[key].read()

    def _checked(self, key: str, value: Any) -> Any:
        if value is None:
            return None
        if key not in self:
            raise self._refusal(f"its driver cannot set '{key}'. Leave that out, and set it on the device itself.")
        value = getattr(validated(_Values, {key: value}, f"[{self._name}]"), key)
        choices, limits = self._offered[key].choices, self._offered[key].limits
        if choices and value not in choices:
            known = ", ".join(f"{choice:g}" for choice in choices)
            raise self._refusal(f"'{key}' has no value '{value:g}'. Choose from: {known}.")
        if limits and not limits[0] <= value <= limits[1]:
            raise self._refusal(f"'{key}' cannot be {value:g}. Give a value from {limits[0]:g} to {limits[1]:g}.")
        return value

    def _refusal(self, problem: str) -> InputError:
        return InputError(f"[{self._name}]: {problem}")
