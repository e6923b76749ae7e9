"""Choosing the device for each table of a rig file. Nothing moves."""

from collections.abc import Callable
from functools import partial
from typing import Any

from opt_scope.api.setup import controllers
from opt_scope.api.setup.details import ask_details, ask_sketch
from opt_scope.api.setup.dialogue import Dialogue
from opt_scope.api.setup.draft import Draft, Table
from opt_scope.devices.drivers import Connections, Request
from opt_scope.devices.micromanager import inventory
from opt_scope.devices.micromanager.core import Core
from opt_scope.devices.micromanager.loading import CoreOptions, read_configuration
from opt_scope.devices.micromanager.owned_port import serial_ports
from opt_scope.devices.rig_file import Role, usual_spelling
from opt_scope.devices.serial.identify import Controller, identify
from opt_scope.devices.serial.port import described_ports
from opt_scope.errors import DeviceError, InputError

_QUESTIONS: dict[Role, str] = {
    "camera": "Which is the camera?",
    "rotation": "What turns the specimen?",
    "xy": "Is there an XY stage, to bring the specimen onto the axis?",
    "lift": "Is there a stage that lifts the specimen out of view?",
    "focus": "Is there a focus motor?",
    "filter_wheel": "Is there a filter wheel?",
}
_NEEDED = ("camera", "rotation")
_ASK_PORT = (
    "Nothing that opt-scope knows has greeted on {}. It can now send each maker's question. Zaber, Thorlabs, CoolLED "
    "and GRBL only answer, but a home-made sketch may take a letter for a command, and move."
)


class _Again(Exception):
    """The question is to be asked once more, with what has been learnt."""


def choose_devices(draft: Draft, dialogue: Dialogue) -> None:
    """`draft` has its camera's driver, and gets every other table."""
    shared = draft.connections()
    with shared.cleanup:
        chooser = _Chooser(draft, dialogue, shared)
        for role, question in _QUESTIONS.items():
            if table := chooser.choose(role, question, role in _NEEDED):
                draft.tables[role] = draft.tables.get(role, {}) | table
        lamps: Table = {}
        while table := chooser.choose(
            "lamp", "Is there another lamp?" if lamps else "Which is the first lamp?", not lamps
        ):
            usual = "white" if table["mode"] == "brightfield" else "blue"
            usual += f"-{len(lamps) + 1}" * (usual in lamps)
            while (name := dialogue.ask("What shall it be called?", usual).strip() or usual) in lamps:
                dialogue.tell(f"There is a lamp '{name}' already.")
            lamps[name] = table
        draft.tables["lamps"] = lamps


class _Chooser:
    def __init__(self, draft: Draft, dialogue: Dialogue, shared: Connections) -> None:
        self._draft, self._dialogue = draft, dialogue
        self._request = Request("camera", "camera", shared.rig.camera, shared)
        self._core = None if shared.rig.simulator else Core(self._request)
        self._ports = dict.fromkeys(shared.emulators, "") if shared.rig.simulator else self._real_ports()
        self._known: dict[str, Controller] = {}
        self._sketches: set[str] = set()  # the ports of controllers whose commands the person states
        self._taken: list[Table] = []

    def choose(self, role: Role, question: str, needed: bool) -> Table | None:
        only: str | None = None  # the port that was just identified
        while True:
            offers = [(words, keys) for words, keys in self._offers(role) if only in (None, keys.get("port"))]
            options: dict[str, Callable[[], Any]] = {} if needed or only else {"No": lambda: None}
            options |= {words: partial(self._take, role, keys) for words, keys in offers}
            if only:
                options["None of these"] = _again
            elif role != "camera":
                options |= self._others(role)
            if not options:
                raise InputError("The configuration has no camera. Add one in Micro-Manager's configuration wizard.")
            try:
                return list(options.values())[self._dialogue.choose(question, list(options))]()
            except _Again as again:
                only = again.args[0] if again.args else None
            except DeviceError as error:
                self._dialogue.tell(f"{error.problem[:1].upper()}{error.problem[1:]} {error.remedy}".rstrip())

    def _offers(self, role: Role) -> list[inventory.Offer]:
        if self._core:
            found = [(words, {"driver": "micromanager"} | keys) for words, keys in inventory.offers(self._core, role)]
        else:
            found = [(f"The simulated {role.replace('_', ' ').replace('xy', 'XY stage')}", {"driver": "simulated"})]
        for port, controller in self._known.items():
            link = {"port": port}
            offers = controllers.offers(controller, role)
            found += [(f"{words}, on {port}", {"driver": keys["driver"]} | link | keys) for words, keys in offers]
        return [(words, keys) for words, keys in found if not any(_overlap(keys, other) for other in self._taken)]

    def _others(self, role: Role) -> dict[str, Callable[[], Any]]:
        unknown = {name: about for name, about in self._ports.items() if name not in self._known}
        return {
            **{
                f"Something on {name}{f' ({about})' * bool(about)}": partial(self._look, role, name)
                for name, about in unknown.items()
            },
            "Something on a port that is not listed": partial(self._look, role, ""),
            "It is worked by hand": partial(self._take, role, {"driver": "manual"}),
        }

    def _take(self, role: Role, keys: Table) -> Table:
        if role != "lamp":
            self._taken.append(keys)
        return ask_details(
            self._dialogue, role, keys, self._draft.tables, inventory.presets(self._core) if self._core else []
        )

    def _look(self, role: Role, name: str) -> Table:
        name = name or usual_spelling(self._dialogue.ask("What is the port called? For example COM7, or /dev/ttyUSB0."))
        if not name:
            raise _Again
        if name not in self._sketches and (found := self._identify(name)):
            self._known[name] = found
            fits = any(keys.get("port") == name for _, keys in self._offers(role))
            self._dialogue.tell(f"On {name} is {controllers.NAMES[found.kind]}{', which cannot do this' * (not fits)}.")
            raise _Again(name if fits else None)
        keys = ask_sketch(self._dialogue, role, name, first=name not in self._sketches)
        self._sketches.add(name)
        self._ports.setdefault(name, "")
        return self._take(role, keys)

    def _identify(self, name: str) -> Controller | None:
        """None for a home-made sketch."""
        dialogue = self._dialogue
        dialogue.tell(f"Listening on {name}…")
        found = identify(self._request, name, may_ask=False)
        if found or not dialogue.agrees(_ASK_PORT.format(name), "Ask it", "It is a home-made sketch"):
            return found
        found, silent = identify(self._request, name, may_ask=True), f"Nothing on {name} answered. Is it switched on?"
        if found or dialogue.choose(silent, ["Choose again", "It is a home-made sketch"]):
            return found
        raise _Again

    def _real_ports(self) -> dict[str, str]:
        rows = read_configuration(self._request, self._request.common_options(CoreOptions))[1]
        ports = {usual_spelling(name): about for name, about in described_ports().items()}
        return ports | {
            name: ", ".join(filter(None, (ports.get(name), "opened by Micro-Manager"))) for name in serial_ports(rows)
        }


def _again() -> None:
    raise _Again


def _overlap(one: Table, other: Table) -> bool:
    """Whether two tables would drive the same motor."""
    return bool(_motors(one) & _motors(other))


def _motors(keys: Table) -> set[tuple[object, ...]]:
    place, axes = (keys["driver"], keys.get("port"), keys.get("device")), keys.get("axis", ())
    if keys["driver"] == "zaber":
        addresses, axes = ([n] if isinstance(n, int) else n for n in (keys["address"], axes))
        return {(*place, *pair) for pair in zip(addresses, axes, strict=True)}
    if keys["driver"] == "grbl":
        return {(*place, letter) for letter in axes}
    return {place} if keys["driver"] == "thorlabs-apt" or "device" in keys else set()
