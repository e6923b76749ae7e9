"""A scan from the first check to the finished volume: the engine, with processing beside it."""

import contextlib
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from opt_scope.api.bench.final_pass import FinalPass
from opt_scope.api.bench.live_volume import LiveProcessing
from opt_scope.api.stored.result import Progress, Result
from opt_scope.api.stored.result_writer import claim_output
from opt_scope.codes import Code
from opt_scope.errors import FolderHoldsScanError, InputError, LightSpentError, OptScopeError, Stopped, explain
from opt_scope.findings import Command, Finding
from opt_scope.protocols.control import Control
from opt_scope.protocols.engine import Run, carry_out
from opt_scope.protocols.events import ChannelsFinished, Event, ScanFinished
from opt_scope.protocols.model import Protocol
from opt_scope.protocols.preflight import preflight
from opt_scope.protocols.steps.calibration import changed_settings
from opt_scope.storage.history import is_past, is_whole
from opt_scope.storage.naming import require_output_path
from opt_scope.storage.notes import Notes, write_notes
from opt_scope.storage.scan_description import read_description
from opt_scope.storage.scan_folder import read_scan
from opt_scope.storage.scan_layout import (
    DESCRIPTION,
    JOURNAL,
    OVERVIEW,
    is_scan_folder,
    time_point_path,
    time_points_in,
)
from opt_scope.storage.scan_search import pictures_in
from opt_scope.storage.scan_writer import ScanWriter, locked
from opt_scope.text_files import validated


def start(run: Run, folder: Path, progress: Progress | None) -> Result:
    """A new scan."""
    refuse_used(folder)
    for finding in preflight(run.protocol, run.rig, folder).findings:
        run.listener(finding)
    claim_output(folder)
    with locked(folder):
        refuse_used(folder)
        if run.protocol.specimen or run.protocol.notes:
            write_notes(folder, Notes(specimen=run.protocol.specimen, notes=run.protocol.notes))
        return _run(run, folder, progress)


def resume(run: Run, folder: Path, progress: Progress | None) -> Result:
    """The rest of an interrupted scan. The caller holds its lock."""
    if changed := changed_settings(first_description(folder)["camera"], run.rig.camera.settings()):
        raise InputError(f"The camera is not as it was in this scan: {changed}. Set it back, and resume again.")
    preflight(run.protocol, run.rig, folder, saved_bytes=sum(f.stat().st_size for f in folder.glob("**/raw/**/*.tif")))
    return _run(run, folder, progress)


def finish(protocol: Protocol, folder: Path, progress: Progress | None) -> Result:
    """The volumes of a scan that has all its views, for which no rig is needed. The caller holds its lock."""
    control, scans = Control(), scan_folders(protocol, folder)
    names = [channel.name for channel in protocol.ordered_channels()]
    with control.running(), contextlib.closing(FinalPass(protocol, scans, control, progress)) as final:
        for scan in scans:
            with contextlib.closing(ScanWriter(scan)) as writer:
                if writer.description["status"] != "complete":
                    writer.set_status("complete")
            final.receive(ChannelsFinished(scan, tuple(names)))
            final.receive(ScanFinished(scan))
        return final.result()


def lost_since_the_result(protocol: Protocol, folder: Path) -> Iterator[Finding]:
    """Missing and damaged files that cannot be taken again, and of which a finished report says nothing."""
    for scan in (one for one in scan_folders(protocol, folder) if (one / "report.json").exists()):
        parts = [part for channel in read_scan(scan) for part in (channel, *channel.below)]
        lost = (one for part in parts for one in part.findings if one.code in (Code.VIEWS_LOST, Code.REFERENCES_LOST))
        yield from (one.restated(f"In {scan.name}, {one.statement}") for one in lost)


def scan_folders(protocol: Protocol, folder: Path) -> list[Path]:
    """The folders that get a volume."""
    return [time_point_path(folder, n) for n in range(protocol.time_lapse.points)] if protocol.time_lapse else [folder]


def needs_the_rig(protocol: Protocol, folder: Path, verify: bool = False) -> bool:
    """Whether a view or a check is still to be taken. To `verify` is to look for damaged frames too."""
    scans = scan_folders(protocol, folder) + [folder / OVERVIEW] * bool(protocol.overview)
    return not all(is_past(scan) or is_whole(scan, verify=verify) for scan in scans)


def first_description(folder: Path) -> dict:
    """The scan.json of a scan, or of a time-lapse's first point."""
    if is_scan_folder(first := time_point_path(folder, 0)) or (first / "raw").exists():
        return read_description(first)
    if (folder / "scan.lock").exists() and not _held_scan(folder):
        raise InputError(f"The scan in {folder} ended before it took anything. Start it again, into the same folder.")
    return read_description(folder)


def stored_protocol(folder: Path) -> Protocol:
    description = first_description(folder)
    protocol = validated(Protocol, description["protocol"], f"The protocol in {folder / DESCRIPTION}")
    if len(protocol.angles_deg()) != description["views"]:
        raise InputError(f"In {folder / DESCRIPTION}, 'views' and 'protocol.views' disagree. Restore it from a copy.")
    if (protocol.time_lapse and is_scan_folder(folder)) or description["is_overview"]:
        raise InputError(
            f"{folder} is one part of a scan.", Command("resume", str(folder.resolve().parent), "To resume the whole")
        )
    return protocol


def refuse_used(folder: Path) -> None:
    require_output_path(folder)
    if held := _held_scan(folder):
        raise FolderHoldsScanError(f"{folder} already holds a scan ({held.parts[0]}), which is left as it is.")
    if folder.is_dir() and (picture := pictures_in(folder)):
        raise InputError(
            f"{folder} already holds pictures, such as {picture.relative_to(folder)}, and a scan would be mixed in "
            "with them. Choose a new folder."
        )


def _held_scan(folder: Path) -> Path | None:
    """A part of a scan that is there. The empty folder of a first time point is none."""
    for scan in (folder, *time_points_in(folder)) if folder.is_dir() else ():
        for name in (DESCRIPTION, JOURNAL, "raw"):
            if (scan / name).exists():
                return (scan / name).relative_to(folder)
    return None


def _run(run: Run, folder: Path, progress: Progress | None) -> Result:
    with contextlib.ExitStack() as threads:
        final = FinalPass(run.protocol, scan_folders(run.protocol, folder), run.control, progress)
        threads.callback(final.close)
        listeners = [final.receive, run.listener]
        if run.protocol.live:
            sign = 1 if run.rig.file.rotation.near_side_moves == "right" else -1
            live = LiveProcessing(run.protocol, sign, run.listener, run.control)
            threads.callback(live.close)
            listeners.insert(0, live.receive)

        def emit(event: Event) -> None:
            for listener in listeners:
                listener(event)

        try:
            carry_out(replace(run, listener=emit), folder)
            return _processed(final, folder)
        except KeyboardInterrupt:
            raise _resumable(Stopped(), folder) from None
        except OSError as error:
            raise _resumable(OptScopeError(explain(error)), folder) from error
        except OptScopeError as error:
            raise _resumable(error, folder)  # noqa: B904


def _processed(final: FinalPass, folder: Path) -> Result:
    try:
        return final.result()
    except InputError as error:  # resuming would use the same settings
        again = Command("reconstruct", f"{folder} -o DIR [options]", "For other settings")
        raise InputError(error.cause(), *error.remedies, again) from error


def _resumable(error: OptScopeError, folder: Path) -> OptScopeError:
    if not isinstance(error, LightSpentError):  # the stored protocol would allow no more
        error.resumable = folder
    return error
