"""The scan of a sample of beads."""

import math
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from opt_scope.api.bench import scan_run
from opt_scope.api.bench.bench import open_bench
from opt_scope.api.bench.connections import connections
from opt_scope.api.stored.result import Progress
from opt_scope.compiled import checkpoint
from opt_scope.devices.drivers import Operator
from opt_scope.devices.rig_file import RigFile
from opt_scope.errors import InputError, Stopped
from opt_scope.processing.qc.tracks import FEWEST_VIEWS
from opt_scope.protocols.events import Event, Listener
from opt_scope.protocols.model import ChannelPlan, Protocol
from opt_scope.simulators.scenario import load_scenario, with_bead_sample
from opt_scope.text_files import suggest, validated

_VIEWS = (121, 401)  # the fewest and the most, for narrow frames and for wide ones
_PREVIEW_VOXELS = 2**25  # of the scan's own volume, which the figures do not come from


def scan_beads(
    rig: RigFile, folder: Path, lamps: Sequence[str], views: int | None, operator: Operator | None,
    on_event: Listener | None, on_progress: Progress | None,
) -> None:  # fmt: skip
    """In the light of each of these lamps, or else of all. A simulated bench without beads gets a sample of them."""
    for name in (name for name in lamps if name not in rig.lamps):
        raise InputError(f"The rig has no lamp '{name}'. {suggest(name, list(rig.lamps))}")
    names = list(dict.fromkeys(lamps)) or sorted(rig.lamps, key=lambda name: rig.lamps[name].mode, reverse=True)
    channels = [validated(ChannelPlan, {"name": n, "mode": rig.lamps[n].mode, "lamp": n}, "The lamp") for n in names]
    validated(Protocol, {"views": _VIEWS[0] if views is None else views, "channels": channels}, "--views")
    require_views(views or FEWEST_VIEWS)
    scan_run.refuse_used(folder)
    if rig.simulator:
        scenario = with_bead_sample(load_scenario(rig.simulator.scenario, Path(rig.folder)))
        table = scenario.model_dump(mode="json", exclude_none=True)
        rig = rig.model_copy(update={"simulator": rig.simulator.model_copy(update={"scenario": table})})

    def hear(event: Event) -> None:
        try:
            checkpoint()
        except Stopped:
            bench.stop()
        if on_event:
            on_event(event)

    with open_bench(connections(rig, operator), hear) as bench:
        height, width = bench.describe().frame_shape
        protocol = {
            "views": views or int(np.clip(width | 1, *_VIEWS)),
            "live": False,
            "prepare": {"centre": False},
            "channels": channels,
            "processing": {"output": {"bin": math.ceil((height * width**2 / _PREVIEW_VOXELS) ** (1 / 3))}},
        }
        bench.scan(validated(Protocol, protocol, "The scan of beads"), folder, on_progress=on_progress)


def require_views(count: int) -> None:
    if count < FEWEST_VIEWS:
        raise InputError(f"{count} views are too few to measure beads. Scan with {FEWEST_VIEWS} or more.")
