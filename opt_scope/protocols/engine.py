"""Carrying out a protocol: references, centring, then rotate and shoot for each channel."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from opt_scope.devices.rig import Rig
from opt_scope.errors import InputError, ScanError
from opt_scope.processing.alignment.outline import specimen_mask
from opt_scope.processing.corrections.references import line_integrals
from opt_scope.protocols.events import ChannelFinished, FrameSaved, Listener, StepStarted
from opt_scope.protocols.model import ChannelPlan, Protocol
from opt_scope.storage.scan_folder import ScanWriter, ViewRecord

_PILOT_ANGLES_DEG = (0, 90, 180, 270)


def run(protocol: Protocol, rig: Rig, folder: ScanWriter, announce: Listener) -> None:
    """Scan into `folder`. However this ends, the lamps go off and the outcome is recorded."""
    channels = protocol.ordered_channels()
    try:
        announce(StepStarted("Taking references"))
        references = _take_references(protocol, rig, folder)
        if protocol.centre and rig.xy:
            announce(StepStarted("Centring"))
            _centre(rig, channels[-1], *references[channels[-1].name])
        for index, channel in enumerate(channels):
            announce(StepStarted(f"Scanning {channel.name}"))
            _scan_channel(protocol, rig, channel, folder, announce, index * protocol.views)
    except BaseException as error:
        rig.make_safe()
        folder.finish("stopped" if isinstance(error, KeyboardInterrupt) else "failed", str(error))
        raise
    folder.finish("complete")


@contextmanager
def _lit(rig: Rig, channel: ChannelPlan) -> Iterator[None]:
    name = channel.lamp or next((n for n, lamp in rig.file.lamps.items() if lamp.mode == channel.mode), None)
    if name not in rig.lamps:
        raise InputError(f"The rig has no lamp for the channel '{channel.name}'. Add one to the rig file.")
    if chosen := channel.filter or rig.file.lamps[name].filter:
        rig.select_filter(chosen)
    rig.camera.set_exposure(channel.exposure_ms)
    rig.lamps[name].switch(True)
    try:
        yield
    finally:
        rig.lamps[name].switch(False)


def _take_references(
    protocol: Protocol, rig: Rig, folder: ScanWriter
) -> dict[str, tuple[np.ndarray, np.ndarray | None]]:
    def mean_frame() -> np.ndarray:
        return np.array([rig.camera.snap() for _ in range(protocol.reference_frames)]).mean(axis=0).astype(np.float32)

    references: dict[str, tuple[np.ndarray, np.ndarray | None]] = {}
    for channel in protocol.channels:
        rig.camera.set_exposure(channel.exposure_ms)
        references[channel.name] = (mean_frame(), None)
        folder.save_reference(channel.name, "dark", references[channel.name][0])
    if rig.lift and rig.file.lift:
        back = rig.lift.position()
        try:
            rig.lift.move_to(rig.file.lift.out_um)
            for channel in protocol.channels:
                with _lit(rig, channel):
                    empty = mean_frame()
                references[channel.name] = (references[channel.name][0], empty)
                folder.save_reference(channel.name, "flat" if channel.mode == "brightfield" else "background", empty)
        finally:
            rig.lift.move_to(*back)
    return references


def _centre(rig: Rig, channel: ChannelPlan, dark: np.ndarray, empty: np.ndarray | None) -> None:
    assert rig.xy

    def column(angle_deg: float) -> float:
        rig.rotation.move_to(angle_deg)
        frame = rig.camera.snap()
        bath = np.full(frame.shape, np.median(frame), np.float32) if empty is None else empty
        mask = specimen_mask(line_integrals(frame, channel.mode, dark, bath))
        if not mask.any():
            raise ScanError("There is no specimen in view. Mount one, or check the lamp and the exposure.")
        return float(np.nonzero(mask)[1].mean())

    sign = 1 if rig.file.rotation.near_side_moves == "right" else -1
    with _lit(rig, channel):
        for _ in range(3):
            first, side, opposed = column(0), column(90), column(180)
            axis = (first + opposed) / 2
            off_px = np.array([first - axis, sign * (side - axis)])
            if np.abs(off_px).max() < 0.1:
                break
            rig.xy.move_to(*(rig.xy.position() - off_px * (rig.pixel_size_um or 1.0)))


def _scan_channel(
    protocol: Protocol, rig: Rig, channel: ChannelPlan, folder: ScanWriter, announce: Listener, done: int
) -> None:
    total = protocol.views * len(protocol.channels)
    with _lit(rig, channel):
        pilots = []
        for angle_deg in _PILOT_ANGLES_DEG:
            rig.rotation.move_to(angle_deg)
            pilots.append(rig.camera.snap())
        folder.save_reference(channel.name, "pilots", np.stack(pilots))
        for view, angle_deg in enumerate(protocol.angles_deg()):
            (read_back_deg,) = rig.rotation.move_to(angle_deg)
            frame = rig.camera.snap()
            record = ViewRecord(channel.name, view, angle_deg, read_back_deg, time.time(), channel.exposure_ms)
            folder.save_view(record, frame)
            announce(FrameSaved(channel.name, view, read_back_deg, frame, done + view + 1, total))
    announce(ChannelFinished(channel.name))
