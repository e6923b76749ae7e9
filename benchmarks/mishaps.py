"""Random specimens on random benches, with random mishaps of random strength."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from opt_scope.clock import VirtualClock
from opt_scope.simulators.bench import SimulatedBench
from opt_scope.simulators.scenario import Scenario

SIZE_UM, DARK = 3400.0, 100.0
ANY_SIZE_FROM = 8000  # lower seeds have 96 to 176 columns, and about as many views


@dataclass
class Case:
    """A scan before it is taken. A mishap changes it. Time runs from 0 to 1 s over the scan."""

    random: np.random.Generator
    light: str
    tables: dict[str, Any]  # of the scenario
    angles_deg: np.ndarray  # as they really are
    exposure: float = 1.0  # of the best one
    options: dict[str, Any] = field(default_factory=dict)  # what the user tells `reconstruct`
    on_frames: list[Callable[[np.ndarray, dict[str, np.ndarray]], np.ndarray]] = field(default_factory=list)
    missing: tuple[int, ...] = ()  # files that are gone

    @property
    def views(self) -> int:
        return len(self.angles_deg)

    @property
    def pixel_um(self) -> float:
        return self.tables["optics"]["pixel_size_um"]

    def between(self, low: float, high: float) -> float:
        """As likely to be weak as strong."""
        return float(np.exp(self.random.uniform(np.log(low), np.log(high))))

    def either_way(self, low: float, high: float) -> float:
        return self.between(low, high) * self.random.choice([-1, 1])

    def stretch(self, low: float, high: float) -> slice:
        """Some views in a row, as a share of all."""
        count = max(round(self.between(low, high) * self.views), 1)
        first = int(self.random.integers(self.views - count + 1))
        return slice(first, first + count)

    def direction_um(self, low_px: float, high_px: float) -> list[float]:
        way = self.random.normal(size=3)
        return (way / np.linalg.norm(way) * self.between(low_px, high_px) * self.pixel_um).tolist()

    def cover(self, frames: np.ndarray, covered: np.ndarray) -> np.ndarray:
        """Something in the bath takes white light away, and scatters the excitation."""
        light = frames - DARK
        return DARK + (light * (1 - covered) if self.light == "white" else light + covered * 0.6 * light.max())

    def disc(self, row: Any, column: Any, radius_px: float) -> np.ndarray:
        """`row` and `column` are shares of the frame."""
        optics = self.tables["optics"]
        down, across = np.ogrid[: optics["rows"], : optics["columns"]]
        distance = np.hypot(down - row * optics["rows"], across - column * optics["columns"])
        return np.clip(radius_px + 0.5 - distance, 0, 1)


def bench(seed: int) -> Case:
    """A scan with no mishap: a whole or a half turn, through a perfect or a real lens, with or without shadows."""
    random = np.random.default_rng([seed, 1])
    kind = str(random.choice(["embryo", "blobs", "vessels", "tube"], p=[0.35, 0.3, 0.25, 0.1]))
    columns = int(random.integers(96, 177))
    pixel_um = SIZE_UM * random.uniform(1.0, 1.25) * {"vessels": 1.0, "tube": 0.85}.get(kind, 0.75) / columns
    optics = {"rows": int(random.integers(40, 97)), "columns": columns, "pixel_size_um": pixel_um}
    optics |= {"axis_offset_px": random.uniform(-4, 4), "roll_deg": random.normal(0, 0.4)}
    light, arc_deg = str(random.choice(["white", "blue"])), 180 if random.uniform() < 0.15 else 360
    if random.uniform() < 0.35 and arc_deg == 360:  # a wavelength to suit these large pixels
        optics |= {"na": random.uniform(0.04, 0.11), "wavelength_nm": 2000, "focus_offset_um": random.uniform(200, 600)}
    if random.uniform() < 0.4 and arc_deg == 360:
        optics["shadows"] = tuple(random.uniform(0.2, 1.0, 2))
    tables = {
        "seed": seed,
        "specimen": {"kind": kind, "offset_um": tuple(random.uniform(-90, 90, 2))},
        "optics": optics,
        "illumination": {"flicker": random.uniform(0, 0.02)},
        "sensor": {},
        "movement": {},
    }
    views = round(random.uniform(0.95, 1.6) * columns * (0.7 if arc_deg == 180 else 1))
    options = {"range_deg": 180} if arc_deg == 180 else {}
    if seed >= ANY_SIZE_FROM:
        views = _resize(optics, np.random.default_rng([seed, 3]), arc_deg)
    return Case(random, light, tables, np.arange(views) * arc_deg / views, options=options)


def _resize(optics: dict[str, Any], random: np.random.Generator, arc_deg: int) -> int:
    """Frames of 48 to 256 columns and 16 to 128 rows. It returns 60 to 800 views, but no fewer than 0.7 to a column."""
    columns = round(np.exp(random.uniform(np.log(48), np.log(256))))
    optics["pixel_size_um"] *= optics["columns"] / columns
    optics["axis_offset_px"] *= min(columns / optics["columns"], 1)
    optics |= {"columns": columns, "rows": int(random.integers(16, 129))}
    fewest = max(60, 0.7 * columns * arc_deg / 360)
    return round(np.exp(random.uniform(np.log(fewest), np.log(800))))


def take(case: Case, folder: Path) -> None:
    """Write the views and their references, as another scanner would."""
    sim = SimulatedBench(Scenario.model_validate(case.tables), clock := VirtualClock())
    sim.rotation.speed = sim.lift.speed = 1e12
    sim.lit.add(case.light)

    def shoot(exposure_ms: float, time_s: float = 0.0) -> np.ndarray:
        clock._now = time_s + 1e-6  # an exposure takes no time here
        return sim.expose(exposure_ms).astype(np.float32)

    def move(motor: Any, position: float) -> None:
        clock._now = 0.0
        motor.start_move(position)

    bright = max(float(np.percentile(shoot(5.0), 99.99)) - DARK, 50.0)
    exposure_ms = case.exposure * 5 * (40_000 if case.light == "white" else 20_000) / bright
    frames = []
    for view, angle_deg in enumerate(case.angles_deg):
        move(sim.rotation, angle_deg)
        frames.append(shoot(exposure_ms, view / case.views))
    move(sim.lift, 20_000)
    references = {"flat" if case.light == "white" else "background": np.array([shoot(exposure_ms) for _ in range(8)])}
    sim.lit.clear()
    references["dark"] = np.array([shoot(exposure_ms) for _ in range(8)])
    stack = np.array(frames)
    for change in case.on_frames:
        stack = change(stack, references)
    folder.mkdir(parents=True)
    named = {f"view{n:04d}": frame for n, frame in enumerate(stack) if n not in case.missing} | references
    for name, image in named.items():
        tifffile.imwrite(
            folder / f"{name}.tif", image.round().clip(0, 65535).astype(np.uint16), photometric="minisblack"
        )


MISHAPS: dict[str, Callable[[Case], None]] = {}


def mishap(function: Callable[[Case], None]) -> Callable[[Case], None]:
    MISHAPS[function.__name__.replace("_", " ")] = function
    return function


def to_frames(function: Callable[[Case, np.ndarray, dict[str, np.ndarray]], np.ndarray | None]) -> Callable:
    """A mishap that is put on the frames and the references, in place or into what it returns."""

    def change(case: Case, frames: np.ndarray, references: dict[str, np.ndarray]) -> np.ndarray:
        changed = function(case, frames, references)
        return frames if changed is None else changed

    MISHAPS[function.__name__.replace("_", " ")] = lambda case: case.on_frames.append(partial(change, case))
    return function


@mishap
def jitter(case: Case) -> None:
    case.tables["movement"]["jitter_um"] = [case.between(0.2, 4) * case.pixel_um for _ in range(2)]


@mishap
def creep(case: Case) -> None:
    case.tables["movement"] |= {"drift_um_s": case.direction_um(1, 12), "slip_deg_s": case.either_way(1, 15)}


@mishap
def drift(case: Case) -> None:
    case.tables["movement"]["axis_drift_um_s"] = case.direction_um(0.5, 10)[:2]


@mishap
def knock(case: Case) -> None:
    turn_deg = case.either_way(0.5, 30) * case.random.integers(2)
    knocked = {"time_s": case.random.uniform(0.05, 0.95), "shift_um": case.direction_um(1, 12), "turn_deg": turn_deg}
    case.tables["movement"]["knocks"] = [knocked]


@mishap
def tipped_axis(case: Case) -> None:
    case.tables["movement"]["tip_deg"] = case.either_way(0.5, 12)


@mishap
def wobble(case: Case) -> None:
    case.tables["movement"] |= {"wobble_deg": case.between(0.2, 3), "step_error_deg": case.between(0.3, 6)}


@mishap
def lost_steps(case: Case) -> None:
    case.angles_deg = case.angles_deg * (1 - case.between(0.005, 0.5))


@mishap
def stall(case: Case) -> None:
    steps = np.diff(case.angles_deg, prepend=0)
    steps[case.stretch(0.01, 0.7)] = 0
    case.angles_deg = np.cumsum(steps)


@mishap
def uneven_speed(case: Case) -> None:
    wave = np.sin(np.radians(case.angles_deg) * case.random.integers(1, 4) + case.random.uniform(0, 7))
    case.angles_deg = case.angles_deg + case.between(0.5, 12) * (wave - wave[0])


@mishap
def wrong_range(case: Case) -> None:
    case.options["range_deg"] = 540 - case.options.get("range_deg", 360)


@mishap
def wrong_axis(case: Case) -> None:
    optics = case.tables["optics"]
    case.options["axis"] = (optics["columns"] - 1) / 2 + optics["axis_offset_px"] + case.either_way(0.3, 8)


@mishap
def wrong_mode(case: Case) -> None:
    case.options["mode"] = "fluorescence" if case.light == "white" else "brightfield"


@mishap
def dim(case: Case) -> None:
    case.exposure = case.between(0.0003, 0.1)


@mishap
def saturated(case: Case) -> None:
    case.exposure = case.between(1.7, 12)


@mishap
def far_out_of_focus(case: Case) -> None:
    optics = case.tables["optics"]
    optics |= {"na": 0.1, "wavelength_nm": 2000, "focus_offset_um": case.either_way(110, 250) * case.pixel_um}


@mishap
def overhang(case: Case) -> None:
    case.tables["specimen"]["offset_um"] = [part * 3 for part in case.direction_um(5, 20)[:2]]


@mishap
def worn_camera(case: Case) -> None:
    case.tables["sensor"] |= {"pixel_spread": case.between(0.003, 0.04), "hot_pixels": 10, "strays_per_frame": 3}


@mishap
def old_lamp(case: Case) -> None:
    case.tables["illumination"] |= {"flicker": case.between(0.03, 0.3), "white_flicker": case.between(0.01, 0.1)}


@mishap
def no_specimen(case: Case) -> None:
    case.tables["specimen"]["kind"] = "none"


@mishap
def missing_files(case: Case) -> None:
    case.missing = tuple(range(case.views)[case.stretch(0.01, 0.3)])


@to_frames
def lamp_out(case: Case, frames: np.ndarray, references: dict) -> None:
    dark = frames[case.stretch(0.01, 0.6)]
    dark[:] = case.random.normal(DARK, 2, dark.shape)


@to_frames
def frozen_camera(case: Case, frames: np.ndarray, references: dict) -> None:
    frozen = frames[case.stretch(0.02, 0.4)]
    frozen[:] = frozen[0]


@to_frames
def torn_frames(case: Case, frames: np.ndarray, references: dict) -> None:
    for view in case.random.choice(len(frames), round(case.between(1, 20)), replace=False):
        frames[view, case.random.integers(frames.shape[1]) :] = case.random.choice([0, DARK, 65535])


@to_frames
def bubble(case: Case, frames: np.ndarray, references: dict) -> None:
    views, column, radius_px = case.stretch(0.03, 0.5), case.random.uniform(0.15, 0.85), case.between(2, 12)
    rows = np.linspace(1, 0, len(frames[views]))[:, None, None]
    frames[views] = case.cover(frames[views], case.between(0.2, 0.9) * case.disc(rows, column, radius_px))


@to_frames
def dust(case: Case, frames: np.ndarray, references: dict) -> None:
    specks = [
        case.disc(*case.random.uniform(0.1, 0.9, 2), case.between(1, 6)) for _ in range(round(case.between(1, 8)))
    ]
    settled = frames[round(case.random.choice([0, case.random.uniform()]) * len(frames)) :]
    settled[:] = case.cover(settled, case.between(0.05, 0.7) * np.max(specks, axis=0)) if len(settled) else 0


@to_frames
def room_light(case: Case, frames: np.ndarray, references: dict) -> None:
    glare = np.linspace(*case.random.uniform(0, 1, 2), frames.shape[2])
    frames[case.stretch(0.02, 0.6)] += case.between(0.02, 0.5) * (frames.max() - DARK) * glare


@to_frames
def bleaching(case: Case, frames: np.ndarray, references: dict) -> np.ndarray:
    return DARK + (frames - DARK) * case.between(0.05, 0.7) ** np.linspace(0, 1, len(frames))[:, None, None]


@to_frames
def shuffled(case: Case, frames: np.ndarray, references: dict) -> None:
    case.random.shuffle(frames[case.stretch(0.05, 1)])


@to_frames
def specimen_in_references(case: Case, frames: np.ndarray, references: dict) -> None:
    empty = next(iter(references.values()))
    empty[: case.random.choice([2, len(empty)])] = frames[0]


@to_frames
def lit_darks(case: Case, frames: np.ndarray, references: dict) -> None:
    references["dark"][: case.random.integers(1, 9)] = next(iter(references.values()))[0]


@to_frames
def flats_among_views(case: Case, frames: np.ndarray, references: dict) -> np.ndarray:
    empty = references.pop(next(iter(references)))
    return np.concatenate([empty[: case.random.integers(1, 6)], frames, empty[: case.random.integers(0, 6)]])


def draw(seed: int) -> tuple[Case, list[str]]:
    """A sixth have no mishap, and a quarter have two."""
    case, random = bench(seed), np.random.default_rng([seed, 2])
    names = random.choice(list(MISHAPS), random.choice(3, p=[1 / 6, 7 / 12, 1 / 4]), replace=False).tolist()
    for name in names:
        MISHAPS[name](case)
    return case, names
