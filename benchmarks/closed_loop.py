"""What a scan gains by putting its own faults right, on the simulator.

    python -m benchmarks.closed_loop [FIRST_SEED]

Each row is one specimen. An error is that of the volume's detail, relative to that detail, against a scan of the same
specimen with no fault, no noise, no blur from depth and 401 views.
"""

import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy import ndimage

from opt_scope import Protocol, Result, open_volume, scan
from opt_scope.devices.rig_file import RigFile, load_rig

FIRST_SEED = 23_000
KINDS = ("embryo", "blobs", "vessels")
OPTICS = {"rows": 136, "columns": 128, "pixel_size_um": 28, "axis_offset_px": 3.3}
PERFECT = {"sensor": {"counts_per_photon": 0, "read_noise_counts": 0}}
BEADS = {"count": 6, "gfp": 60_000, "diameter_um": 90, "gel_radius": 0.42}


@contextmanager
def scanned(scenario: dict[str, Any], channel: dict[str, Any], **keys: Any) -> Iterator[Result]:
    rig = RigFile.model_validate(load_rig("sim").model_dump() | {"simulator": {"scenario": scenario}})
    channels = [{"name": "gfp", "mode": "fluorescence"} | channel]
    with tempfile.TemporaryDirectory() as folder:
        yield scan(Protocol(channels=channels, live=False, prepare={"centre": False}, **keys), folder, rig=rig)


def detail(result: Result) -> np.ndarray:
    volume = np.asarray(open_volume(result.folder)[0])
    return ndimage.gaussian_filter(volume, 0.7) - ndimage.gaussian_filter(volume, 4)


def error(result: Result, right: np.ndarray, where: Any = ...) -> float:
    match = np.corrcoef(detail(result)[where].ravel(), right[where].ravel())[0, 1]
    return float(np.sqrt(1 - match**2))


def reference(scenario: dict[str, Any], exposure_ms: float = 100, **optics: Any) -> np.ndarray:
    ideal = scenario | PERFECT | {"optics": scenario["optics"] | optics}
    with scanned(ideal, {"exposure_ms": exposure_ms}, views=401) as result:
        return detail(result)


def summary(result: Result, right: np.ndarray, where: Any = ...) -> str:
    views = result.report["channels"][0]["views"]
    used, again = sum(view["used"] for view in views), sum(view["attempts"] - 1 for view in views)
    light_s = result.report["scan"]["light_s"]["gfp"]
    return f"{result.verdict}, {used} of {len(views)} (+{again}), {light_s:.0f} s, {error(result, right, where):.3f}"


def retakes(scenario: dict[str, Any], right: np.ndarray, random: np.random.Generator) -> None:
    debris = {
        "from_frame": int(random.integers(29, 111)),
        "frames": 40,
        "radius": random.uniform(0.03, 0.1),
        "strength": random.uniform(1, 4),
        "path": random.uniform(0.15, 0.85, (2, 2)).tolist(),
    }
    for limit in (0, 2):
        with scanned(
            scenario | {"faults": {"debris": [debris]}}, {"exposure_ms": 100}, views=121, retakes=limit
        ) as one:
            print(f"  Debris, retakes = {limit}: {summary(one, right)}")


def auto_views(scenario: dict[str, Any], right: np.ndarray) -> None:
    for exposure_ms in (100, 1):
        with scanned(scenario, {"exposure_ms": exposure_ms, "lamp_only_while_exposing": True}, views="auto") as result:
            reason = result.report["channels"][0]["stopped_because"]
            print(f"  Auto views at {exposure_ms} ms: {summary(result, right)}, {reason}")


def exposures(scenario: dict[str, Any]) -> None:
    """Beads that are hundreds of times as bright as the label, on a camera of 12 bits. The error is away from them."""
    scenario = scenario | {"beads": BEADS}
    right = reference(scenario, exposure_ms=5)
    away = ~ndimage.binary_dilation(np.abs(right) > 0.05 * right.max(), iterations=6)
    for exposure_ms in (0.4, 6.4, [0.4, 1.6, 6.4]):
        with scanned(scenario | {"sensor": {"bits": 12}}, {"exposure_ms": exposure_ms}, views=401) as result:
            print(f"  Exposure {exposure_ms} ms: {summary(result, right, away)}")


def focus_sweep(scenario: dict[str, Any]) -> None:
    """The light is the same in each. The best single plane lies halfway to the specimen's near side."""
    scenario = scenario | {"optics": OPTICS | {"na": 0.3}}
    right = reference(scenario, na=0.02)
    channels = {
        "One plane": {"exposure_ms": 100, "focus_offset_um": 450},
        "Five planes": {"exposure_ms": 20, "focus_sweep_um": [-1000, -500, 0, 500, 1000]},
    }
    for name, channel in channels.items():
        with scanned(scenario, channel, views=121) as result:
            print(f"  {name}: {summary(result, right)}")


def main() -> None:
    print("The verdict, the views in use of all (and the retakes), the light, and the error")
    for seed, kind in enumerate(KINDS, int(sys.argv[1]) if sys.argv[1:] else FIRST_SEED):
        print(f"{kind}, seed {seed}")
        scenario = {"seed": seed, "optics": OPTICS, "specimen": {"kind": kind, "offset_um": (0, 0)}}
        right = reference(scenario)
        retakes(scenario, right, np.random.default_rng(seed))
        auto_views(scenario, right)
        exposures(scenario)
        focus_sweep(scenario)


if __name__ == "__main__":
    main()
