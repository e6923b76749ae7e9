"""Perspective, distortion, refraction, colour and shrinkage on simulated benches: the error, against a clean scan's.

    python -m benchmarks.rays [FIRST_SEED [WORD]]

Each row is a bench, and each column a specimen of its own size, number of views and seed. WORD picks the rows that hold
it. Seeds below 100 were used while the method was made, so figures come from later ones.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import opt_scope
from benchmarks import mishaps
from benchmarks.detail import detail_error
from opt_scope.clock import VirtualClock
from opt_scope.simulators.bench import SimulatedBench
from opt_scope.simulators.movement import deformed
from opt_scope.simulators.scenario import Scenario
from opt_scope.simulators.truth import true_volume

FIELD_UM = 3400.0
_ISLETS = {"absorption": 2.0, "gfp": 500.0}
REAL_LENS = {"na": 0.08, "wavelength_nm": 2000, "focus_offset_um": 400, "shadows": (0.6, 0.6)}


@dataclass(frozen=True)
class Specimen:
    name: str
    kind: str
    size_um: float
    islets: int
    light: str
    frame: tuple[int, int]
    views: int
    lens: dict[str, Any]

    def case(self, seed: int, changes: dict[str, dict[str, Any]], light: str | None = None) -> mishaps.Case:
        rows, columns = self.frame
        optics = {"rows": rows, "columns": columns, "pixel_size_um": FIELD_UM / columns, "axis_offset_px": 2.6}
        tables = {
            "seed": seed,
            "specimen": {"kind": self.kind, "size_um": self.size_um, "offset_um": (40, -30)},
            "beads": {"count": self.islets, "diameter_um": 100, "gel_radius": 0.27, "gel_length": 0.2} | _ISLETS,
            "optics": optics | {"roll_deg": 0.3} | self.lens | changes.get("optics", {}),
            "movement": changes.get("movement", {}),
        }
        angles_deg = np.arange(self.views) * 360 / self.views
        return mishaps.Case(np.random.default_rng(seed), light or self.light, tables, angles_deg)


SPECIMENS = (
    Specimen("islets", "blobs", 4600, 50, "blue", (72, 176), 240, {}),
    Specimen("brightfield", "blobs", 4600, 50, "white", (88, 144), 200, {}),
    Specimen("real lens", "vessels", 3100, 0, "blue", (64, 160), 250, REAL_LENS),
)
PERSPECTIVE = {"pupil_distance_mm": 5 * FIELD_UM / 1000}
COLOUR = {"magnification": 1.025, "turn_deg": 0.8, "shift_px": (2.0, -1.5)}
BENCHES: dict[str, dict[str, dict[str, Any]]] = {
    "clean": {},
    "perspective": {"optics": PERSPECTIVE},
    "barrel": {"optics": {"distortion_percent": -4}},
    "pincushion": {"optics": {"distortion_percent": 4}},
    "denser gel": {"optics": {"gel": {"index": 1.6, "diameter_um": 0.94 * FIELD_UM}}},
    "lighter gel, off centre": {"optics": {"gel": {"index": 1.52, "diameter_um": FIELD_UM, "offset_um": (120, 60)}}},
    "other colour": {"optics": {"colours": {"gfp": COLOUR, "absorption": COLOUR}}},
    "shrinking": {"movement": {"shrinkage_per_min": 3.6}},  # a scan takes a second
    "perspective and barrel": {"optics": PERSPECTIVE | {"distortion_percent": -3}},
    "gel and shrinking": {
        "optics": {"gel": {"index": 1.59, "diameter_um": FIELD_UM}},
        "movement": {"shrinkage_per_min": 3.0},
    },
    "twisting": {"movement": {"twist_deg_s": 12.0}},
    "bending": {"movement": {"bend_um_s": 80.0}},
}


def volume_of(specimen: Specimen, seed: int, bench: str, **options: Any) -> tuple[np.ndarray, opt_scope.Result]:
    """Another colour follows a clean channel of the other kind."""
    with tempfile.TemporaryDirectory() as name:
        inputs = [Path(name, "views")]
        mishaps.take(specimen.case(seed, BENCHES[bench]), inputs[0])
        if bench == "other colour":
            inputs.insert(0, Path(name, "first"))
            mishaps.take(specimen.case(seed, {}, "blue" if specimen.light == "white" else "white"), inputs[0])
        result = opt_scope.reconstruct(inputs, Path(name, "result"), **options)
        return opt_scope.open_volume(result.folder)[len(inputs) - 1], result


def trial(specimen: Specimen, seed: int, bench: str) -> tuple[float, str]:
    """Against the specimen as it was halfway through the scan."""
    volume, result = volume_of(specimen, seed, bench)
    scenario = Scenario.model_validate(specimen.case(seed, BENCHES[bench]).tables)
    parts = deformed(SimulatedBench(scenario, VirtualClock()).parts, scenario.movement, 0.5)
    stain, shift_um = "absorption" if specimen.light == "white" else "gfp", (*scenario.specimen.offset_um, 0)
    truth = true_volume(parts, stain, volume.shape, scenario.optics.pixel_size_um, shift_um)
    return detail_error(volume, truth), result.verdict


def main(first: int = 100, word: str = "") -> None:
    benches = [name for name in BENCHES if word in name or name == "clean"]
    with ProcessPoolExecutor() as pool:
        rows = {name: [pool.submit(trial, one, first + n, name) for n, one in enumerate(SPECIMENS)] for name in benches}
        print(f"{'':26}", *(f"{one.name:24}" for one in SPECIMENS))
        clean = [one.result()[0] for one in rows["clean"]]
        for name, trials in rows.items():
            outcomes = zip((one.result() for one in trials), clean, strict=True)
            cells = (f"{error:.3f} {error / best:4.2f} × {verdict:10}" for (error, verdict), best in outcomes)
            print(f"{name:26}", *cells, flush=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:2]), *sys.argv[2:])
