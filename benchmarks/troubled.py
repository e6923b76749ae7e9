"""The processor time of troubled scans, against that of a clean one of their size, and of frames of extreme shapes.

    python -m benchmarks.troubled [--full-size]

With --full-size it also shakes the reference views, and shows how soon their reconstruction can be stopped.
"""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

import opt_scope
from benchmarks import mishaps
from benchmarks.reference import FOLDER, show, views
from opt_scope.api.stored.job import Job
from opt_scope.processing.pipeline import analyse

SEED, VIEWS = 2, 300


def _moving(**movement: object) -> Callable[[mishaps.Case], None]:
    return lambda case: case.tables["movement"].update(movement)


def _turned(change: Callable[[np.ndarray], np.ndarray]) -> Callable[[mishaps.Case], None]:
    return lambda case: setattr(case, "angles_deg", change(case.angles_deg))


TROUBLES: dict[str, Callable[[mishaps.Case], None]] = {
    "Clean": lambda case: None,
    "A shake": _moving(jitter_um=(40, 40)),
    "A drift and a slip": _moving(drift_um_s=(90, -60, 50), slip_deg_s=8),
    "A tipped axis": _moving(tip_deg=5),
    "Lost steps": _turned(lambda angles_deg: 0.8 * angles_deg),
    "A wrong range": mishaps.wrong_range,
    "Shuffled files": _turned(np.random.default_rng(0).permutation),
    "A bubble": mishaps.MISHAPS["bubble"],
    "Torn frames": mishaps.MISHAPS["torn frames"],
}


def processor_s(source: Path, **options: object) -> tuple[float, str]:
    """The least of two runs, and the verdict."""
    seconds = []
    for _ in range(2):
        with tempfile.TemporaryDirectory(dir=FOLDER) as output:
            start = time.process_time()
            verdict = opt_scope.reconstruct(source, output, **options).verdict
            seconds.append(time.process_time() - start)
    return min(seconds), verdict


def compare(sources: dict[str, tuple[Path, dict]]) -> None:
    """The first is the clean one."""
    clean_s = None
    for name, (source, options) in sources.items():
        seconds, verdict = processor_s(source, **options)
        clean_s = clean_s or seconds
        show(name, f"{seconds:5.1f} s, {seconds / clean_s:.1f} × the clean one's, {verdict}")


def simulated(folder: Path) -> dict[str, tuple[Path, dict]]:
    sources = {}
    for name, trouble in TROUBLES.items():
        case = mishaps.bench(SEED)
        case.angles_deg, case.options = np.arange(VIEWS) * 360 / VIEWS, {}
        trouble(case)
        mishaps.take(case, folder / name)
        sources[name] = (folder / name, case.options)
    print(f"{VIEWS} views of {case.tables['optics']['columns']} × {case.tables['optics']['rows']}")
    return sources


def extreme(folder: Path, rows: int, columns: int) -> None:
    """The analysis alone, of a few discs."""
    turns, across = np.radians(np.arange(24) * 15.0)[:, None, None], np.linspace(-1, 1, columns)
    discs = ((0.0, 0.0, 0.6), (0.3, 1.0, 0.1), (0.4, 3.0, 0.05))
    chords = [np.maximum(size**2 - (across - away * np.cos(turns + at)) ** 2, 0) ** 0.5 for away, at, size in discs]
    frames = np.random.default_rng(0).poisson(100 + 2000 * np.repeat(sum(chords), rows, axis=1))
    tifffile.imwrite(path := folder / f"{rows}.tif", frames.astype(np.uint16), photometric="minisblack")
    job = Job.of(path, range_deg=360, orientation="vertical")
    tracemalloc.start()
    start = time.process_time()
    analyse(job.channels, job.settings)
    seconds, peak = time.process_time() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    show(f"Analysing 24 views of {rows} rows and {columns} columns", f"{seconds:5.1f} s, in {peak / 2**30:.2f} GiB")


def full_size(folder: Path) -> None:
    random = np.random.default_rng(0)
    for file in views("blue").glob("*.tif"):
        shift = random.integers(-4, 5, 2) * file.stem.startswith("view")
        tifffile.imwrite(folder / file.name, ndimage.shift(tifffile.imread(file), shift, order=0, mode="nearest"))
    compare({"Clean, at the reference size": (views("blue"), {}), "A shake": (folder, {})})
    moments_s = [time.perf_counter()]
    with tempfile.TemporaryDirectory(dir=FOLDER) as output:
        Job.of(folder, output).run(lambda step, fraction: moments_s.append(time.perf_counter()))
    show("The longest time in which it cannot be stopped", f"{np.diff(moments_s).max():.2f} s")


def main() -> None:
    FOLDER.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=FOLDER) as name:
        compare(simulated(Path(name)))
        extreme(Path(name), 2, 16_384)
        extreme(Path(name), 16_384, 16)
    if "--full-size" in sys.argv:
        with tempfile.TemporaryDirectory(dir=FOLDER) as name:
            full_size(Path(name))


if __name__ == "__main__":
    main()
