"""A Micro-Manager property that holds a number: a gain, a binning or a power."""

import math

from opt_scope.devices.micromanager.core import Core, Setting, as_number


class NumberProperty:
    def __init__(self, core: Core, label: str, name: str) -> None:
        self._core, self.label, self.name = core, label, core.property_name(label, name)
        with core.doing(f"list the values of '{self.name}'") as mmc:
            texts = [str(text) for text in mmc.getAllowedPropertyValues(label, self.name) or ()]
            self.limits: tuple[float, float] | None = None
            if not texts and mmc.hasPropertyLimits(label, self.name):
                self.limits = (mmc.getPropertyLowerLimit(label, self.name), mmc.getPropertyUpperLimit(label, self.name))
            self._is_whole = mmc.getPropertyType(label, self.name).name == "Integer"
        self._spellings = {number: text for text in texts if math.isfinite(number := as_number(text))}
        self.choices = sorted(self._spellings)
        self.is_numeric = math.isfinite(self.read())  # some gains are words, such as "High"

    def read(self) -> float:
        with self._core.doing(f"read '{self.name}' of '{self.label}'") as mmc:
            return as_number(str(mmc.getProperty(self.label, self.name)))

    def setting(self, value: float) -> Setting:
        text = self._spellings.get(value, str(round(value) if self._is_whole else value))
        return Setting(self.label, self.name, text)

    def write(self, value: float) -> None:
        """The device may round it, so read it back."""
        setting = self.setting(value)
        with self._core.doing(f"set '{self.name}' of '{self.label}' to '{setting.value}'"):
            self._core.set_property(self.label, self.name, setting.value)
        self._core.await_change(self.label, f"take '{setting.value}' for '{self.name}'", lambda: True)
