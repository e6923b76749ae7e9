"""Everything before the first view, in the order of the bench."""

from dataclasses import replace

from opt_scope.codes import Code
from opt_scope.findings import Action
from opt_scope.protocols.estimate import affordable_ms
from opt_scope.protocols.events import StepStarted
from opt_scope.protocols.imaging import Imager
from opt_scope.protocols.light import Light
from opt_scope.protocols.model import Preparation, Protocol
from opt_scope.protocols.steps.centring import centre
from opt_scope.protocols.steps.exposure import LONGEST_MS, find_exposure
from opt_scope.protocols.steps.focus import find_focus
from opt_scope.protocols.steps.heights import plan_heights
from opt_scope.protocols.steps.lifting import centre_height
from opt_scope.protocols.steps.offset import axis_column, offset_the_axis
from opt_scope.protocols.steps.references import References, take_references
from opt_scope.protocols.steps.sighting import Viewer
from opt_scope.storage.journal import Prepared
from opt_scope.storage.readout import finding_of_sign
from opt_scope.storage.scan_writer import ScanWriter

_STILL_GOOD = (0.7, 1.15)  # an exposure is kept while the best one is between these multiples of it


def prepare(imager: Imager, lights: list[Light], protocol: Protocol, scan: ScanWriter) -> None:
    """Find exposures, take references, centre and focus, and save the outcome in `scan`."""
    if signing := imager.rig.count_range.signing:
        imager.announce(finding_of_sign(signing))
    plan, lights = protocol.prepare, _exposed(imager, lights, protocol)
    references = _references(imager, lights, plan)
    # The last channel is brightfield where there is one, and so shows the whole outline.
    viewer = Viewer(imager, lights[-1].in_one_plane(), references[lights[-1].name])
    _place(viewer, protocol)
    if plan.focus:
        imager.announce(StepStarted("Focusing"))
        find_focus(viewer)
        sharp = _exposed(imager, lights, protocol)
        ratios = [after.exposure_ms / before.exposure_ms for after, before in zip(sharp, lights, strict=True)]
        if not all(_STILL_GOOD[0] < ratio < _STILL_GOOD[1] for ratio in ratios):
            lights, references = sharp, _references(imager, sharp, plan)
    heights_um: tuple[float, ...] = ()
    if protocol.heights:
        imager.announce(StepStarted("Finding the specimen's ends"))
        scan.record(imager.positions)  # so that a resumed scan starts from here again
        heights_um = plan_heights(Viewer(imager, lights[-1], references[lights[-1].name]), protocol.heights)
    checksums = {light.name: _save_references(imager, light, references[light.name], scan) for light in lights}
    for light in lights:
        if light.plan.exposure_ms == "auto" and light.exposure_ms >= LONGEST_MS:
            statement = f"The picture is still dim at {LONGEST_MS:g} ms, the longest automatic exposure."
            imager.announce(Code.DIM.finding(statement, Action("Add light."), channel=light.name))
        elif light.plan.exposure_ms == "auto" and light.exposure_ms >= affordable_ms(light.plan, protocol, imager.rig):
            statement = f"The exposure is only {light.exposure_ms:g} ms, so that the light lasts for the views."
            imager.announce(Code.LIGHT_BUDGET.finding(statement, severity="note", channel=light.name))
    scan.record(imager.positions)
    focused_at_um = {
        light.name: None if light.plan.focus_sweep_um else imager.positions.focused_at_um(light.plan.focus_offset_um)
        for light in lights
    }
    exposures_ms = {light.name: light.exposure_ms for light in lights}
    scan.record(Prepared(exposures_ms, focused_at_um, heights_um, checksums, dict(imager.gamma_seen)))


def _save_references(imager: Imager, light: Light, references: References, scan: ScanWriter) -> dict[str, str]:
    """Returns their checksums, by kind."""
    images = {
        "dark": references.dark,
        "darks": imager.darks.get(light.name),
        "flat" if light.mode == "brightfield" else "background": references.empty,
    }
    return {kind: scan.save_reference(light.name, kind, image) for kind, image in images.items() if image is not None}


def _place(viewer: Viewer, protocol: Protocol) -> None:
    """A specimen about an axis that is offset already cannot be centred, since half of it is out of view."""
    imager, xy = viewer.imager, viewer.imager.rig.file.xy
    width = imager.rig.camera.shape()[1]
    is_offset = protocol.offset_axis and abs(axis_column(viewer) / width - 0.5) > 0.25
    if protocol.prepare.centre and xy and xy.centres and not is_offset:
        imager.announce(StepStarted("Centring"))
        centre(viewer, protocol.prepare.centre_on_px)
    if protocol.prepare.centre_height and not protocol.heights:
        imager.announce(StepStarted("Bringing both ends into view"))
        centre_height(viewer)
    if protocol.offset_axis:
        imager.announce(StepStarted("Offsetting the axis"))
        offset_the_axis(viewer)


def _exposed(imager: Imager, lights: list[Light], protocol: Protocol) -> list[Light]:
    exposed = []
    for light in lights:
        if light.plan.exposure_ms == "auto":
            imager.announce(StepStarted(f"Finding the exposure of {light.name}"))
            longest_ms = affordable_ms(light.plan, protocol, imager.rig)
            light = replace(light, exposure_ms=find_exposure(imager, light, longest_ms=longest_ms))
        exposed.append(light)
    return exposed


def _references(imager: Imager, lights: list[Light], plan: Preparation) -> dict[str, References]:
    imager.announce(StepStarted("Taking references"))
    return take_references(imager, lights, plan)
