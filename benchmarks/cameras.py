"""Each habit of an ordinary camera on random specimens and benches, against the same scan without it.

python -m benchmarks.cameras [SCANS [FIRST_SEED [HABIT...]]]
"""

import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tifffile

import opt_scope
from benchmarks import mishaps
from benchmarks.detail import detail_error
from benchmarks.habits import HABITS, Scan
from opt_scope.simulators.scenario import Scenario
from opt_scope.simulators.specimens import make_specimen
from opt_scope.simulators.truth import true_volume

ALLOWED = 1.5  # times the clean scan's error


@dataclass(frozen=True)
class Outcome:
    error: float
    verdict: str
    codes: set[str]


def bench(seed: int) -> mishaps.Case:
    """Through a perfect lens and without shadows, so that the specimen itself is the truth."""
    case = mishaps.bench(seed)
    optics = case.tables["optics"]
    case.tables["optics"] = {key: optics[key] for key in optics.keys() - {"na", "focus_offset_um", "shadows"}}
    case.tables["optics"]["rows"] = max(optics["rows"], 48)
    case.tables["optics"]["pixel_size_um"] *= 1.15  # leaves room for a field stop
    return case


def truth_of(case: mishaps.Case) -> np.ndarray:
    scenario = Scenario.model_validate(case.tables)
    parts, optics = make_specimen(scenario.specimen, scenario.seed), scenario.optics
    stain, shape = "absorption" if case.light == "white" else "gfp", (optics.rows, optics.columns, optics.columns)
    return true_volume(parts, stain, shape, optics.pixel_size_um, (*scenario.specimen.offset_um, 0))


def taken(case: mishaps.Case, folder: Path) -> Scan:
    mishaps.take(case, folder)
    views = np.array([tifffile.imread(file) for file in sorted(folder.glob("view*"))], float)
    references = {file.stem: tifffile.imread(file).mean(axis=0) for file in folder.glob("[!v]*")}
    return Scan(views, references, case.light == "white")


def outcome(scan: Scan, case: mishaps.Case, truth: np.ndarray) -> Outcome:
    with tempfile.TemporaryDirectory() as name:
        for kind, frames in ({"views": scan.views} | scan.references).items():
            stored = frames.round().clip(0, 65535).astype(np.uint16) if frames.dtype.kind == "f" else frames
            tifffile.imwrite(Path(name, f"{kind}.tif"), stored, photometric="minisblack")
        result = opt_scope.reconstruct(Path(name, "views.tif"), Path(name, "result"), **case.options)
        error = detail_error(opt_scope.open_volume(result.folder)[0], truth)
    return Outcome(error, result.verdict, {one["code"] for one in result.report["warnings"] + result.report["notes"]})


def main(scans: int = 20, first: int = 5000, *names: str) -> None:
    ratios: dict[str, list[float]] = {name: [] for name in names or HABITS}
    right, wrongly_good = dict.fromkeys(ratios, 0), dict.fromkeys(ratios, 0)
    for seed in range(first, first + scans):
        case = bench(seed)
        with tempfile.TemporaryDirectory() as folder:
            scan, truth = taken(case, Path(folder, "views")), truth_of(case)
        clean = outcome(scan, case, truth)
        kind = f"{case.tables['specimen']['kind']}, {case.light}, {scan.views.shape}"
        false = clean.codes & {code for _, code in HABITS.values()}
        print(f"{seed} ({kind}): {clean.error:.3f}, {clean.verdict}", *false, flush=True)
        for name in ratios if clean.verdict == "good" else ():
            habit, code = HABITS[name]
            found = outcome(habit(scan, np.random.default_rng([seed, *name.encode()])), case, truth)
            ratios[name].append(ratio := found.error / clean.error)
            right[name] += (is_right := ratio <= ALLOWED and found.verdict == "good")
            wrongly_good[name] += ratio > ALLOWED and found.verdict == "good"
            if not (is_right and code in found.codes):
                print(
                    f"    {name}: {found.error:.3f}, {found.verdict}:", *sorted(found.codes - clean.codes), flush=True
                )
    for name, found in ratios.items():
        print(
            f"{name:12} {right[name]} of {len(found)} right, {wrongly_good[name]} others called good; "
            f"error × {np.median(found):.2f}, at worst × {max(found):.2f}"
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:3]), *sys.argv[3:])
