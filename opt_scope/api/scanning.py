"""A scan from start to volume."""

from pathlib import Path

from opt_scope.api.connecting import connections
from opt_scope.api.reconstructing import reconstruct
from opt_scope.api.results import Progress, Result, claim_output
from opt_scope.devices.rig import open_rig
from opt_scope.devices.rig_file import RigFile, load_rig
from opt_scope.protocols import engine
from opt_scope.protocols.events import Listener
from opt_scope.protocols.model import Protocol, load_protocol
from opt_scope.storage.scan_folder import ScanWriter
from opt_scope.text_files import validated


def scan(
    protocol: str | Path | Protocol,
    output: str | Path,
    *,
    rig: str | Path | RigFile = "sim",
    views: int | None = None,
    on_event: Listener | None = None,
    on_progress: Progress | None = None,
) -> Result:
    """Run `protocol` on `rig` into the folder `output`, and reconstruct it."""
    plan, rig_file, folder = load_protocol(protocol), load_rig(rig), Path(output)
    if views is not None:
        plan = validated(Protocol, plan.model_dump() | {"views": views}, "--views")
    claim_output(folder, also=("scan.json", "raw"))
    with open_rig(connections(rig_file)) as bench:
        description = {
            "rig": rig_file.model_dump(mode="json"),
            "protocol": plan.model_dump(mode="json"),
            "pixel_size_um": bench.pixel_size_um,
            "full_scale": bench.camera.full_scale,
        }
        engine.run(plan, bench, ScanWriter(folder, description), on_event or (lambda event: None))
    return reconstruct(folder, folder, on_progress=on_progress)
