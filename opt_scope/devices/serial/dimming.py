"""Lamps whose power is part of the command that lights them."""

from abc import abstractmethod

from opt_scope.devices.interfaces import Adjustable, Control, Lamp


class DimmedLamp(Lamp, Adjustable):
    dims = True  # False where it turns out to be on or off only
    percent = 100
    _is_lit = False

    @abstractmethod
    def send(self, on: bool) -> None:
        """Light it at `percent`, or put it out."""

    def switch(self, on: bool) -> None:
        self._is_lit = on
        self.send(on)

    def controls(self) -> dict[str, Control]:
        return {"power_percent": Control(lambda: self.percent, self._set_power, (1, 100))} if self.dims else {}

    def _set_power(self, percent: float) -> None:
        self.percent = round(percent)
        self.send(self._is_lit)
