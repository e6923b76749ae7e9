"""Each kind of scan against a plain one of the same specimen.

python -m benchmarks.kinds [continuous] [free] [offset] [tall] [SEED]
"""

import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from scipy import ndimage

import opt_scope
from benchmarks import mishaps
from benchmarks.detail import detail_error
from benchmarks.optics import plain_error
from benchmarks.reference import show
from opt_scope.api.bench.bench import open_bench
from opt_scope.api.bench.connections import connections
from opt_scope.clock import VirtualClock
from opt_scope.devices.rig_file import load_rig
from opt_scope.simulators.bench import SimulatedBench
from opt_scope.simulators.scenario import Scenario
from opt_scope.simulators.streaming import READOUT_S
from opt_scope.simulators.truth import true_volume
from opt_scope.storage.history import read_history

SPECIMENS = [("embryo", "blue"), ("blobs", "white"), ("vessels", "blue")]


def taken(
    folder: Path, light: str, angles_deg: np.ndarray, seed: int, kind: str, exposure: float = 1, **tables: Any
) -> Path:
    """Another scanner's files. The specimen is 3.4 mm long."""
    tables = {"seed": seed, "specimen": {"kind": kind, "offset_um": (40, -30)}} | tables
    views = Path(tempfile.mkdtemp(dir=folder), light)
    mishaps.take(mishaps.Case(np.random.default_rng(seed), light, tables, angles_deg, exposure), views)
    return views


def made(inputs: Path | list[Path], folder: Path, **options: Any) -> tuple[np.ndarray, dict[str, Any]]:
    result = opt_scope.reconstruct(inputs, tempfile.mkdtemp(dir=folder), **options)
    return opt_scope.open_volume(result.folder)[0], result.report


def wandering_deg(views: int, turns: float, wander: float, seed: int) -> np.ndarray:
    """Of a motor whose speed strays by the share `wander`, RMS, within about a sixth of a turn."""
    strays = ndimage.gaussian_filter1d(np.random.default_rng(seed).normal(size=views), views / turns / 20)
    return np.cumsum(np.append(0, 1 + wander * (strays / strays.std())[1:])) * 360 * turns / views


def angle_error_deg(report: dict[str, Any], true_deg: np.ndarray) -> float:
    return float(np.std([view["angle_deg"] for view in report["channels"][0]["views"]] - true_deg))


def continuous(folder: Path, seed: int) -> None:
    faults = {"timing_jitter_ms": 3, "dropped_frames": (120, 121, 300)}
    tables = {"seed": seed, "specimen": {"offset_um": (0, 0)}, "optics": {"rows": 64}, "faults": faults}
    channel = {"name": "gfp", "mode": "fluorescence", "exposure_ms": 100}
    for rotation in ("stepped", "continuous"):
        sim, output = SimulatedBench(Scenario.model_validate(tables), VirtualClock()), folder / rotation
        protocol = opt_scope.Protocol(rotation=rotation, channels=[channel], prepare={"centre": False}, live=False)
        with open_bench(connections(load_rig("sim"), bench=sim)) as bench:
            result = bench.scan(protocol, output)
        truth = true_volume(sim.parts, "gfp", (64, 256, 256), 12.0, (0, 0, 0))
        times_s = [view.time_s for view in read_history(output).views["gfp"].values()]
        error = detail_error(opt_scope.open_volume(output)[0], truth)
        pace = np.ptp(times_s) / (len(times_s) * (0.1 + READOUT_S))
        show(f"A {rotation} scan", f"detail error {error:.3f}, {pace:.2f} × views × frame time, {result.verdict}")


def free(folder: Path, seed: int) -> None:
    real = {"na": 0.08, "wavelength_nm": 2000, "focus_offset_um": 400, "shadows": (0.6, 0.5)}
    for kind, light, optics in [*((*one, {}) for one in SPECIMENS), ("embryo", "blue", real)]:
        true_deg = wandering_deg(330, 1.3, 0.04, seed)
        frame = {"rows": 64, "columns": 160, "pixel_size_um": 22, "roll_deg": 0.5}
        _, report = made(taken(folder, light, true_deg, seed, kind, optics=frame | optics), folder, range_deg="auto")
        steady = np.std(true_deg - np.polyval(np.polyfit(range(330), true_deg, 1), range(330)))
        what = f"Free-running, {kind}{', real optics' * bool(optics)}"
        show(
            what,
            f"{angle_error_deg(report, true_deg):.3f}° RMS, where even steps give {steady:.1f}°. {report['verdict']}",
        )


def offset(folder: Path, seed: int) -> None:
    for (kind, light), views, side in zip(SPECIMENS, (400, 401, 400), (1, -1, -1), strict=True):
        angles_deg, frame = (
            np.arange(views) * 360 / views,
            {"rows": 32, "pixel_size_um": {"vessels": 13, "blobs": 9, "embryo": 6}[kind]},
        )
        optics = frame | {"columns": 160, "axis_offset_px": side * 59.3, "roll_deg": 0.3}
        volume, report = made(taken(folder, light, angles_deg, seed, kind, optics=optics), folder)
        whole, _ = made(
            taken(folder, light, angles_deg, seed, kind, optics=frame | {"columns": 278, "axis_offset_px": 0.3}), folder
        )
        if light == "blue":  # each scan has its own exposure, which the middle of the volume shows
            volume *= whole[:, 109:169, 109:169].sum() / volume[:, 109:169, 109:169].sum()
        miss_px = report["channels"][0]["axis_px"] - 79.5 - side * 59.3
        figures = (
            f"axis {miss_px:+.3f} px, mass {volume.sum() / whole.sum():.3f}, error {plain_error(volume, whole):.3f}"
        )
        show(f"The axis 20 px from the edge, {kind}, {views} views", f"{figures}, {report['verdict']}")


def tall(folder: Path, seed: int) -> None:
    angles_deg, pixel_um = np.arange(161) * 360 / 161, 28
    for kind, light in SPECIMENS:
        frame, heights = {"columns": 128, "pixel_size_um": pixel_um}, []
        whole = taken(folder, light, angles_deg, seed, kind, optics=frame | {"rows": 128})
        for down_px, offset_px, exposure in ((-38, 2.3, 1.0), (0.4, 4.1, 0.8), (38, -1.6, 0.65)):
            # A knock before the first view is a lift.
            moved = {"knocks": [{"time_s": 0, "shift_um": (0, 0, -down_px * pixel_um)}]}
            optics = frame | {"rows": 52, "axis_offset_px": offset_px}
            heights.append(taken(folder, light, angles_deg, seed, kind, exposure, optics=optics, movement=moved))
        volume, report = made(heights, folder, stitch=True)
        scenario = Scenario.model_validate({"seed": seed, "specimen": {"kind": kind}})
        stain = "gfp" if light == "blue" else "absorption"
        truth = true_volume(SimulatedBench(scenario, VirtualClock()).parts, stain, (128,) * 3, pixel_um, (40, -30, 0))
        errors = [detail_error(one, truth) for one in (volume, made(whole, folder)[0])]
        show(
            f"Three heights, {kind}",
            "detail error {:.3f}, against {:.3f} in one scan. ".format(*errors) + report["verdict"],
        )


if __name__ == "__main__":
    parts = (continuous, free, offset, tall)
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        with tempfile.TemporaryDirectory() as name:
            part(Path(name), next((int(word) for word in sys.argv if word.isdigit()), 100))
