"""Measuring a bench, and writing what is found into its rig file."""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from opt_scope.api.bench.watchdog import watched
from opt_scope.api.setup.dialogue import Dialogue
from opt_scope.api.setup.draft import Draft
from opt_scope.devices.rig import open_rig
from opt_scope.errors import ScanError
from opt_scope.protocols.control import Control
from opt_scope.protocols.imaging import Imager
from opt_scope.protocols.light import light_for
from opt_scope.protocols.model import ChannelPlan
from opt_scope.protocols.steps import picture_axes, turning
from opt_scope.protocols.steps.exposure import find_exposure
from opt_scope.protocols.steps.references import References
from opt_scope.protocols.steps.sighting import Viewer

_SLOWEST_DEG_S = 0.5  # for the deadlines, until the speed is known
_SAME = 1.5e-4  # of a turn, which is about what the pictures can tell
_XY_BACKLASH_UM = 30.0  # so that the test moves all arrive from one side
_WATCH = "The stage is about to make a quarter turn. Watch the side of it that faces the camera."
_COVER = (
    "Hold a card close to the cuvette, between it and the lens. Cover half of the specimen, on the side toward which "
    "the near side of the stage moved."
)
_SIMULATED_CARD = " The simulator does that for you."


def measure(draft: Draft, dialogue: Dialogue) -> None:
    """What cannot be measured is left as it was, and the reason is told."""
    rotation = draft.tables["rotation"]
    if rotation["driver"] != "manual":
        with _viewing(draft, dialogue) as viewer:
            _attempt(_turn, draft, dialogue, viewer)
    with _viewing(draft, dialogue) as viewer:
        steps: list[Callable[[Draft, Dialogue, Viewer], None]] = []
        if rotation["driver"] != "manual":
            steps += [_speed, *[_backlash] * (not rotation.get("forward_only")), _direction]
        rig = viewer.imager.rig
        if rig.xy and not rig.xy.device.manual:
            steps.append(_xy)
        elif rig.lift and not rig.lift.device.manual:
            steps.append(_pixel_by_lift)
        for step in steps:
            _attempt(step, draft, dialogue, viewer)


def ask_unmeasured(draft: Draft, dialogue: Dialogue) -> None:
    tables, rotation = draft.tables, draft.tables["rotation"]
    key = _scale_key(draft)
    if key and ("rotation", key) not in draft.notes and (key in rotation or key == "units_per_deg"):
        question = {"steps_per_turn": "How many steps make one turn?"}.get(key, "How many of its units make a degree?")
        draft.set(
            ("rotation", key), dialogue.number(question, abs(rotation.get(key, 1)), 0) * _sign(rotation.get(key, 1))
        )
    if "near_side_moves" not in rotation:
        question = "As the angle grows, which way does the near side of the specimen move in the picture?"
        if (side := dialogue.choose(question, ["Right", "Left", "I do not know yet"], None)) < 2:
            draft.set(("rotation", "near_side_moves"), ("right", "left")[side], "as stated")
    if "pixel_size_um" not in tables:
        question = (
            "How many µm is a pixel at the specimen? That is the camera's pixel, times its binning, over the "
            "magnification. Leave it empty if Micro-Manager knows it."
        )
        if size_um := dialogue.number_or_none(question, above=0):
            draft.set(("pixel_size_um",), size_um)
    draft.save()


@contextlib.contextmanager
def _viewing(draft: Draft, dialogue: Dialogue) -> Iterator[Viewer]:
    shared = draft.connections(dialogue.request, rotation={"backlash_deg": 0}, xy={"backlash_um": _XY_BACKLASH_UM})
    with watched(shared.rig), open_rig(shared) as rig:
        rig.rotation.mechanics = replace(rig.rotation.mechanics, speed=_SLOWEST_DEG_S)
        imager = Imager(rig, Control(), lambda event: None)
        mode = min(lamp.mode for lamp in rig.file.lamps.values())  # brightfield if there is any, which bleaches less
        light = light_for(ChannelPlan(name=mode, mode=mode), rig.file)
        light = replace(light, exposure_ms=0.7 * find_exposure(imager, light, ()))
        viewer = Viewer(imager, light, References(imager.dark(light, 2)))
        dialogue.show(imager.grab(light))
        yield viewer


def _attempt(step: Callable[[Draft, Dialogue, Viewer], None], draft: Draft, dialogue: Dialogue, viewer: Viewer) -> None:
    while True:
        try:
            step(draft, dialogue, viewer)
            break
        except ScanError as error:
            viewer.imager.lamp_off()
            if dialogue.choose(str(error), ["Try again", "Go on without it"], None):
                return
    viewer.imager.lamp_off()
    viewer.imager.forget_angle()
    draft.save()


def _turn(draft: Draft, dialogue: Dialogue, viewer: Viewer) -> None:
    stage, rotation, key = viewer.imager.rig.rotation, draft.tables["rotation"], _scale_key(draft)
    if stage.mechanics.limits[0][1] - stage.position()[0] < 720:
        dialogue.tell("The stage cannot turn twice within its limits, so its scale is not measured.")
        return
    dialogue.tell("Turning until the picture comes round again…")
    turn = turning.measure_turn(viewer)
    if turn.axis_runs_across and draft.tables["camera"]["driver"] == "micromanager":
        draft.set(("camera", "turn_deg"), (draft.tables["camera"].get("turn_deg", 0) + 90) % 360, "measured")
        dialogue.tell("The axis runs across the sensor, so each frame will be turned by 90°.")
    if key:
        stated = rotation.get(key, 1.0 if key == "units_per_deg" else 360 / stage.device.step)
        found = _shortest(stated * turn.counted_deg / 360, stated)
        draft.set(("rotation", key), found, "measured")
        dialogue.tell(
            f"One turn is {abs(found):.8g} steps."
            if key == "steps_per_turn"
            else f"A degree is {abs(found):.6g} of its units."
        )


def _speed(draft: Draft, dialogue: Dialogue, viewer: Viewer) -> None:
    viewer.imager.turn_to(0)
    speed = turning.measure_speed(viewer)
    if not 0.75 < speed / viewer.imager.rig.file.rotation.speed_deg_s < 1.5:
        draft.set(("rotation", "speed_deg_s"), float(f"{min(0.9 * speed, 360):.2g}"), "measured")
    dialogue.tell(f"It turns at {speed:.0f}° a second.")


def _backlash(draft: Draft, dialogue: Dialogue, viewer: Viewer) -> None:
    viewer.imager.turn_to(0)
    backlash_deg = turning.measure_backlash(viewer)
    draft.set(
        ("rotation", "backlash_deg"),
        round(1.5 * backlash_deg + 0.2, 1),
        f"measured as {backlash_deg:.2f}, with a margin",
    )
    dialogue.tell(f"Its backlash is {backlash_deg:.2f}°.")


def _direction(draft: Draft, dialogue: Dialogue, viewer: Viewer) -> None:
    """A projection looks the same from the front and from behind, so only a person can say which side is near."""
    imager, stage = viewer.imager, viewer.imager.rig.rotation
    options, answer = ["The card is in place", "Turn once more", "I will state the direction myself"], 1
    while answer == 1:
        imager.turn_to(0)
        if dialogue.choose(_WATCH, ["Turn", options[2]]):
            return
        stage.move_to(90)
        imager.forget_angle()
        before = imager.grab(viewer.light)
        answer = dialogue.choose(_COVER + _SIMULATED_CARD * (draft.tables["camera"]["driver"] == "simulated"), options)
    if answer == 0:
        with draft.card_held():
            dialogue.show(after := imager.grab(viewer.light))
        side = picture_axes.covered_side(before - viewer.references.dark, after - viewer.references.dark)
        dialogue.request("Take the card away.")
        if side is None:
            raise ScanError("Neither side of the picture went dark. Hold the card closer to the specimen.")
        draft.set(("rotation", "near_side_moves"), side, "measured")
        dialogue.tell(f"In the picture, the near side moves {side}.")


def _xy(draft: Draft, dialogue: Dialogue, viewer: Viewer) -> None:
    dialogue.tell("Moving the XY stage a little…")
    axes = picture_axes.measure_xy(viewer)
    axis = int(np.abs(axes.px_per_um[0]).argmax())
    leads = f"+{'xy'[axis]} leads {'right' if axes.px_per_um[0, axis] > 0 else 'left'} in the picture"
    draft.set(("xy", "mounted"), axes.mounted, "measured")
    draft.set(("xy", "picture_axes"), (np.round(axes.px_per_um * axes.pixel_size_um, 1) + 0).tolist(), "measured")
    dialogue.tell(f"The XY stage lies {axes.mounted.replace('-', ' the ')}, and at 0° {leads}.")
    if axes.mounted == "under-rotor":
        ways = [f"{sign}{'yx'[axis]}" for sign in "+-"]
        question = "Which way of the XY stage leads toward the camera? With that, the specimen is held in focus."
        if chosen := dialogue.choose(question, ["I do not know", *ways]):
            draft.set(("xy", "toward_camera"), ways[chosen - 1], "as stated")
    _keep_pixel_size(draft, dialogue, viewer, axes.pixel_size_um, "XY stage")


def _pixel_by_lift(draft: Draft, dialogue: Dialogue, viewer: Viewer) -> None:
    dialogue.tell("Moving the lift a little…")
    _keep_pixel_size(draft, dialogue, viewer, picture_axes.measure_pixel_by_lift(viewer), "lift")


def _keep_pixel_size(draft: Draft, dialogue: Dialogue, viewer: Viewer, size_um: float, stage: str) -> None:
    found, known = f"By the {stage}, a pixel is {size_um:.4g} µm.", viewer.imager.rig.camera.pixel_size_um
    if known and not 0.95 < size_um / known < 1.05:
        question = f"{found} The camera says {known:.4g} µm. Which is right?"
        if dialogue.choose(question, [f"The {stage}", f"The camera, so the {stage}'s scale needs correcting"], None):
            draft.set(("pixel_size_um",), known, f"the camera's. The {stage} gave {size_um:.4g}, so check its scale")
            return
    dialogue.tell(found)
    draft.set(("pixel_size_um",), float(f"{size_um:.4g}"), f"measured by the {stage}")


def _scale_key(draft: Draft) -> str | None:
    driver = draft.tables["rotation"]["driver"].strip().lower()
    if driver in ("zaber", "text", "thorlabs-apt"):
        return "steps_per_turn"
    return "units_per_deg" if driver in ("grbl", "micromanager") else None


def _shortest(measured: float, stated: float) -> float:
    """The stated value if the pictures cannot tell it from the measured one, or else the roundest that they cannot."""
    candidates = [float(f"{stated:.10g}"), *(float(f"{measured:.{digits}g}") for digits in range(1, 8))]
    return next(value for value in candidates if abs(value / measured - 1) <= _SAME)


def _sign(value: float) -> int:
    return -1 if value < 0 else 1
