"""What the speed benchmarks share: simulated views at the reference size, and the disk's own speed."""

import os
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import tifffile

from opt_scope.clock import Clock, VirtualClock
from opt_scope.simulators.bench import SimulatedBench
from opt_scope.simulators.scenario import Scenario

VIEWS, ROWS, COLUMNS = 400, 1036, 1360
SCENARIO = Scenario.model_validate(
    {
        "optics": {"rows": ROWS, "columns": COLUMNS, "pixel_size_um": 3.5, "axis_offset_px": 21.3, "roll_deg": 0.4},
        "specimen": {"offset_um": (0, 0)},
        "illumination": {"flicker": 0.01},
    }
)
EXPOSURES_MS = {"blue": 170.0, "white": 20.0}
# The views take minutes to simulate, so they stay here between runs. The volumes are written beside them.
FOLDER = Path(os.environ.get("OPT_SCOPE_BENCHMARKS", tempfile.gettempdir())) / "opt-scope-benchmarks"


def views(light: str, name: str = "", optics: dict | None = None) -> Path:
    """A folder with one channel's views, its dark, and its flat or background. Other `optics` need a `name`."""
    folder = FOLDER / f"{light} {name}".strip()
    if (folder / "dark.tif").exists():
        return folder
    print(f"Simulating the {light} channel into {folder}")
    folder.mkdir(parents=True, exist_ok=True)
    tables = SCENARIO.model_dump()
    tables["optics"] |= optics or {}
    bench = SimulatedBench(Scenario.model_validate(tables), VirtualClock())

    def save(name: str, frames: int = 1) -> None:
        bench.clock.sleep(60)  # until every stage has arrived
        mean = np.mean([bench.expose(EXPOSURES_MS[light]) for _ in range(frames)], axis=0)
        tifffile.imwrite(folder / f"{name}.tif", np.rint(mean).astype(np.uint16))

    bench.lit.add(light)
    for view in range(VIEWS):
        bench.rotation.start_move(view * 360 / VIEWS)
        save(f"view{view:04d}")
    bench.lift.start_move(10_000)
    save("flat" if light == "white" else "background", 8)
    bench.lit.clear()
    save("dark", 8)
    return folder


class ReplayedBench(SimulatedBench):
    """It shows the stored views, so that the simulator's cost does not count."""

    def __init__(self, clock: Clock) -> None:
        super().__init__(SCENARIO, clock)
        self._frames = {
            light: {file.stem: tifffile.imread(file) for file in views(light).glob("*.tif")} for light in EXPOSURES_MS
        }

    def expose(self, exposure_ms: float) -> np.ndarray:
        self.clock.sleep(exposure_ms / 1000)
        if not self.lit:
            return self._frames["white"]["dark"]
        (frames,) = (self._frames[light] for light in self.lit)
        if self.lift.position():
            return frames.get("flat", frames.get("background"))
        return frames[f"view{round(self.rotation.position() / 360 * VIEWS) % VIEWS:04d}"]


def write_and_sync(path: Path, size: int) -> float:
    """The seconds that a plain program takes to put `size` bytes into a new file on the disk."""
    block = memoryview(np.random.default_rng(0).bytes(min(size, 2**26)))
    start = time.perf_counter()
    with path.open("wb") as file:
        for written in range(0, size, len(block)):
            file.write(block[: size - written])
        file.flush()
        os.fsync(file.fileno())
    return time.perf_counter() - start


def best_s(work: Callable[[], object], repeats: int) -> float:
    times_s = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - start)
    return min(times_s)


def show(what: str, measured: str) -> None:
    print(f"{what:58}{measured}", flush=True)
