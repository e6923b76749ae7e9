"""Micro-Manager lamps and filter wheels."""

from collections.abc import Sequence
from typing import Self

from pydantic import model_validator

from opt_scope.devices.drivers import Request
from opt_scope.devices.interfaces import Adjustable, Control, FilterWheel, Lamp
from opt_scope.devices.micromanager.core import Core, Setting, Value, as_number
from opt_scope.devices.micromanager.loading import CoreOptions
from opt_scope.devices.micromanager.numbers import NumberProperty
from opt_scope.devices.rig_file import FilterWheelSection
from opt_scope.text_files import Section

_NEVER_BUSY = {"ThorlabsFilterWheel"}  # adapters that are busy only for the delay in the configuration
_TURN_MS = 4000.0


class _LampOptions(Section):
    shutter: str | None = None
    device: str | None = None
    property: str | None = None
    group: str | None = None
    on: Value | None = None  # a value of the property, or a preset of the group
    off: Value | None = None
    power_property: str | None = None  # its upper limit is full power
    power_device: str | None = None  # where that is not the property of `device` or `shutter`

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if bool(self.device) != bool(self.property) or (self.property and self.group):
            raise ValueError("give 'device' with 'property', or else 'group'. A shutter's label goes in 'shutter'.")
        if bool(self.property or self.group) != (self.on is not None) or (self.on is None and self.off is not None):
            raise ValueError("'on' and 'off' are values of a 'property' or presets of a 'group'. Give both parts.")
        if not self.shutter and self.off is None:
            raise ValueError("nothing would switch it off. Add 'shutter', or 'on' and 'off'.")
        return self


class _WheelOptions(Section):
    device: str | None = None
    group: str | None = None  # whose presets are the filters


class MicroManagerLamp(Lamp, Adjustable):
    """Its shutter opens last and closes first."""

    def __init__(self, core: Core, options: _LampOptions) -> None:
        self._core, self._options = core, options
        self._shutter = options.shutter and core.label("shutter", options.shutter, "Shutter")
        self._on, self._off = self._settings(options.on), self._settings(options.off)
        self._is_lit = False

    def controls(self) -> dict[str, Control]:
        core, options = self._core, self._options
        if not options.power_property:
            return {}
        label = core.label("power_device", options.power_device, usual=options.device or self._shutter or "")
        power = NumberProperty(core, label, options.power_property)
        full = power.limits[1] if power.limits else 100.0

        def is_power(setting: Setting) -> bool:
            return (setting.label, setting.name) == (power.label, power.name)

        def read() -> float:
            stated = [as_number(setting.value) for setting in self._on if is_power(setting)]
            return 100 * (stated[-1] if stated else power.read()) / full

        def write(percent: float) -> None:
            """Where the same property keeps the lamp dark, it waits until the lamp comes on."""
            setting = power.setting(percent * full / 100)
            if self._is_lit or not any(map(is_power, self._off)):
                power.write(percent * full / 100)
                setting = power.setting(power.read())
            self._on = [*(one for one in self._on if not is_power(one)), setting]

        least = 100 * max(power.limits[0], 0) / full if power.limits else 0.0
        return {"power_percent": Control(read, write, (least, 100), [100 * one / full for one in power.choices])}

    def describe(self) -> str:
        options = self._options
        parts = [
            options.group and f"Micro-Manager preset '{options.on}' of '{options.group}'",
            options.property and f"Micro-Manager property '{options.property}' of '{options.device}'",
            self._shutter and self._core.describe(self._shutter),
        ]
        return " and ".join(filter(None, parts))

    def switch(self, on: bool) -> None:
        self._is_lit = on
        if on:
            self._core.apply(self._on)
            self._set_shutter(True)
            return
        try:
            self._set_shutter(False)
        finally:
            self._core.apply(self._off)

    def _set_shutter(self, is_open: bool) -> None:
        if label := self._shutter:
            change = "open" if is_open else "close"
            with self._core.doing(f"{change} '{label}'") as mmc:
                mmc.setShutterOpen(label, is_open)
                self._core.await_change(label, change, lambda: mmc.getShutterOpen(label) == is_open)

    def _settings(self, value: str | None) -> list[Setting]:
        core, options = self._core, self._options
        if value is None:
            return []
        if options.property:
            return [core.setting(core.label("device", options.device), options.property, value)]
        return core.preset(options.group or "", value)


class MicroManagerWheel(FilterWheel):
    def __init__(self, core: Core, description: str, slots: Sequence[Sequence[Setting]]) -> None:
        self._core, self._description, self._slots = core, description, slots
        self.cautions = []
        for label in sorted({setting.label for settings in slots for setting in settings} - {"Core"}):
            with core.doing(f"set the delay of '{label}'") as mmc:
                if mmc.getDeviceLibrary(label) in _NEVER_BUSY and not mmc.getDeviceDelayMs(label):
                    mmc.setDeviceDelayMs(label, _TURN_MS)
                    self.cautions.append(
                        f"'{label}' does not say when it has arrived, so each change waits {_TURN_MS / 1000:g} s. "
                        "To wait less, set its delay in Micro-Manager's Hardware Configuration Wizard."
                    )

    def describe(self) -> str:
        return self._description

    def select(self, slot: int) -> None:
        self._core.apply(self._slots[slot - 1])

    def slot(self) -> int:
        return next((n for n, settings in enumerate(self._slots, 1) if all(map(self._core.holds, settings))), 0)


def open_lamp(request: Request) -> Lamp:
    options = request.options(_LampOptions, beside=CoreOptions)
    return MicroManagerLamp(Core(request), options)


def open_filter_wheel(request: Request) -> FilterWheel:
    options = request.options(_WheelOptions, beside=CoreOptions)
    if options.device and options.group:
        raise request.refusal("it has both 'device' and 'group'. Remove one.")
    assert isinstance(request.section, FilterWheelSection)
    core, filters = Core(request), request.section.filters
    if options.group:
        presets = [core.preset(options.group, name) for name in filters]
        return MicroManagerWheel(core, f"Micro-Manager group '{options.group}'", presets)
    label = core.label("device", options.device, "State")
    with core.doing(f"list the slots of '{label}'") as mmc:
        labels = [name.casefold() for name in mmc.getStateLabels(label)]
    if len(filters) > len(labels):
        raise request.refusal(f"the wheel has only {len(labels)} slots. Shorten 'filters'.")
    slots = [[Setting(label, "State", str(state))] for state in range(len(filters))]
    wheel = MicroManagerWheel(core, f"{core.describe(label)}, {len(labels)} slots", slots)
    wheel.cautions = [*wheel.cautions] + [
        f"Micro-Manager has '{name}' in slot {labels.index(name.casefold()) + 1}, not {slot}. Reorder 'filters'."
        for slot, name in enumerate(filters, 1)
        if name.casefold() in labels and labels[slot - 1] != name.casefold()
    ]
    return wheel
