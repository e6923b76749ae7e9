"""The verdict against the true error, on random specimens with random mishaps.

    python -m benchmarks.verdict [SCANS [FIRST_SEED]]

Each scan is also taken with no mishap and no noise, and reconstructed with its true poses. The error is that of the
detail against that volume. Seeds below 10000 were used to set the verdict's limits, so figures come from later ones.
"""

import collections
import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import opt_scope
from benchmarks import mishaps
from benchmarks.detail import detail_error
from benchmarks.reference import show
from opt_scope.storage.geometry_file import write_geometry

RIGHT, RUINED = 0.2, 0.8
VERDICTS = ("good", "usable", "rescan")


@dataclass(frozen=True)
class Trial:
    seed: int
    mishaps: list[str]
    error: float
    verdict: str
    codes: list[str]

    def fault(self) -> str:
        if self.verdict == "good":
            return "a wrong volume was called good" * (self.error > RIGHT)
        if self.verdict == "usable":
            return "a ruined volume was called usable" * (self.error > RUINED)
        return "a right volume was turned down" * (self.error < RIGHT)


def truth(seed: int, folder: Path) -> np.ndarray:
    case = mishaps.bench(seed)
    case.tables["sensor"] = {"counts_per_photon": 0, "read_noise_counts": 0}
    case.tables["illumination"]["flicker"] = 0
    mishaps.take(case, folder / "clean")
    optics, mode = case.tables["optics"], "brightfield" if case.light == "white" else "fluorescence"
    poses = opt_scope.Geometry.about_axis(case.angles_deg, optics["axis_offset_px"], optics["roll_deg"])
    write_geometry(folder / "true.csv", {"clean": poses})
    options = {"geometry": folder / "true.csv", "overrides": {"corrections": {"dust": False, "spoiled_views": False}}}
    opt_scope.reconstruct(folder / "clean", folder / "truth", mode=mode, **case.options, **options)
    return opt_scope.open_volume(folder / "truth")[0]


def trial(seed: int) -> Trial:
    case, names = mishaps.draw(seed)
    with tempfile.TemporaryDirectory() as name:
        mishaps.take(case, Path(name, "views"))
        result = opt_scope.reconstruct(Path(name, "views"), Path(name, "result"), **case.options)
        error = detail_error(opt_scope.open_volume(result.folder)[0], truth(seed, Path(name)))
    return Trial(seed, names, error, result.verdict, [warning["code"] for warning in result.report["warnings"]])


def summarise(trials: list[Trial]) -> None:
    print(f"{'True error':14}", *(f"{verdict:>7}" for verdict in VERDICTS))
    for low, high in ((0, 0.1), (0.1, RIGHT), (RIGHT, 0.4), (0.4, RUINED), (RUINED, 1.01)):
        counts = collections.Counter(one.verdict for one in trials if low <= one.error < high)
        print(f"{f'{low:g} to {min(high, 1):g}':14}", *(f"{counts[verdict]:7}" for verdict in VERDICTS))
    clean = [one.verdict for one in trials if not one.mishaps]
    show("Scans with no mishap that are good", f"{clean.count('good')} of {len(clean)}")
    for one in (one for one in trials if one.fault()):
        print(f"Seed {one.seed}: {one.fault()}. Error {one.error:.2f}, {one.mishaps}, {one.codes}")


def main(scans: int = 300, first: int = 14_000) -> None:
    with ProcessPoolExecutor() as pool:
        summarise(list(pool.map(trial, range(first, first + scans))))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
