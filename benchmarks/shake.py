"""What `auto` leaves of a random shake, as an RMS over the views.

    python -m benchmarks.shake [SAMPLES]

With the folder of the measured samples, it also shakes the views of the fish.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

from benchmarks.reference import show
from opt_scope.geometry import Geometry
from opt_scope.processing.motion.outcome import Motion
from opt_scope.processing.pipeline import analyse
from opt_scope.processing.settings import Settings
from opt_scope.storage.channel import Channel
from opt_scope.storage.frames import ArrayFrames
from tests.motion.moving import scan, shift_error_px
from tests.support import even_angles

SPECIMENS = {10_001: "embryo", 10_002: "blobs", 10_003: "vessels"}  # by seed
REAL_OPTICS = {"na": 0.09, "wavelength_nm": 2000, "focus_offset_um": 500, "shadows": (1, 1)}
SHAKE = {"jitter_um": (70, 70)}
CASES = {
    "Ideal optics": {"movement": SHAKE},
    "A real lens and strong shadows": {"movement": SHAKE, "optics": REAL_OPTICS},
    "13 px, in a series over ±76°": {
        "movement": {"jitter_um": (470, 70)},
        "optics": {"columns": 200},
        "angles": np.linspace(-76, 76, 77),
    },
}
FISH_OFFSET_PX = 23.0


def left_px(channel: Channel, poses: Geometry) -> float:
    (found,) = analyse([channel], Settings())
    return shift_error_px(found.record(Motion).geometry, poses)


def shaken_fish(folder: Path) -> float:
    views = [tifffile.imread(path) for path in sorted(folder.glob("*.tif"))]
    shifts = np.random.default_rng(10_004).uniform(-4, 4, (len(views), 2))
    shaken = np.array([ndimage.shift(*pair, order=1, mode="nearest") for pair in zip(views, shifts, strict=True)])
    steady = Geometry.about_axis(even_angles(len(views)))
    poses = replace(steady, du_px=FISH_OFFSET_PX + shifts[:, 1], dv_px=shifts[:, 0])
    return left_px(Channel("fish", ArrayFrames(shaken), steady.angle_deg, "fluorescence"), poses)


def main(samples: str | None = None) -> None:
    for name, tables in CASES.items():
        scans = (scan("blue", specimen={"kind": kind}, seed=seed, **tables) for seed, kind in SPECIMENS.items())
        show(name, ", ".join(f"{left_px(one.subject.channel, one.poses):.2f}" for one in scans) + " px")
    if samples:
        show("The measured fish, shaken by ±4 px", f"{shaken_fish(Path(samples, 'fish')):.2f} px")


if __name__ == "__main__":
    main(*sys.argv[1:])
