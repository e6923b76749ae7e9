"""The light to look by: a channel of the protocol, or a lamp that the protocol does not use."""

import contextlib

from PyQt6.QtCore import QObject, pyqtSignal

from opt_scope.devices.rig_file import RigFile
from opt_scope.errors import InputError
from opt_scope.gui.protocol_form import ProtocolForm
from opt_scope.gui.widgets import Choice
from opt_scope.protocols.light import Light, light_for
from opt_scope.protocols.model import ChannelPlan


class Lights(QObject):
    """Set up and Align share it. A channel's exposure is the protocol's own, so what is set here is scanned with."""

    changed = pyqtSignal()

    def __init__(self, form: ProtocolForm) -> None:
        super().__init__()
        self._form = form
        self._rig: RigFile | None = None
        self._channels: tuple[ChannelPlan, ...] = ()
        self._spare: dict[str, ChannelPlan] = {}
        self._plans: list[ChannelPlan] = []
        self._index = -1
        self._choices: list[Choice] = []
        form.changed.connect(self._gather)

    @property
    def plan(self) -> ChannelPlan | None:
        return self._plans[self._index] if self._plans else None

    def choice(self) -> Choice:
        """A new list to choose from, which stays in step with the others."""
        made = Choice()
        made.activated.connect(self.choose)
        self._choices.append(made)
        return made

    def offer(self, rig: RigFile) -> None:
        self._rig, self._index = rig, -1
        self._spare = {
            name: ChannelPlan(name="lamp", mode=lamp.mode, lamp=name, exposure_ms=10)
            for name, lamp in rig.lamps.items()
        }
        self._gather()

    def choose(self, index: int) -> None:
        self._index = index
        for choice in self._choices:
            choice.setCurrentIndex(index)
        self.changed.emit()

    def light_of(self, plan: ChannelPlan | None) -> Light | None:
        with contextlib.suppress(InputError):  # the form's own check says what the rig lacks
            return light_for(plan, self._rig) if plan and self._rig else None
        return None

    def lamp_of(self, plan: ChannelPlan | None) -> str | None:
        light = self.light_of(plan)
        return light.lamp if light else None

    def set_exposure(self, exposure_ms: float | str | tuple[float, ...]) -> None:
        plan = self._plans[self._index]
        if self._index < len(self._channels):
            self._form.set_exposure(plan.name, exposure_ms)
        else:
            self._spare[str(plan.lamp)] = plan.model_copy(update={"exposure_ms": exposure_ms})
            self._gather()

    def _gather(self) -> None:
        self._channels = self._form.protocol.channels if self._form.protocol else self._channels
        lamps = [self.lamp_of(plan) for plan in self._channels]
        spare = {name: plan for name, plan in self._spare.items() if name not in lamps}
        self._plans = [*self._channels, *spare.values()]
        titles = [f"{plan.name} ({lamp or 'no'} lamp)" for plan, lamp in zip(self._channels, lamps, strict=True)]
        for choice in self._choices:
            choice.clear()
            choice.addItems([*titles, *(f"{name} lamp, not in the protocol" for name in spare)])
        if not 0 <= self._index < len(self._plans):  # white light shows the whole specimen, and bleaches least
            self._index = next((n for n, plan in enumerate(self._plans) if plan.mode == "brightfield"), 0)
        self.choose(self._index)
