"""Cheddad et al. 2012 (doi:10.1109/TMI.2011.2161590): how near COM-AR brings a specimen to the axis, beside ours."""

import numpy as np

from tests.protocols.benches import GFP, OFF_CENTRE, WHITE, connected, true_offsets_px
from tests.support import small_bench

OPTICS = {"rows": 320, "columns": 256, "pixel_size_um": 12}
CASES = [
    ("sharp", "under 0.25", {}),
    ("blurred like a pillbox of radius 5", "under 0.5", {"optics": OPTICS | {"blur_px": 2.5}}),
    ("dust in the bath", "-", {"faults": {"dust": 25}}),
    ("partly out of view at first", "-", {"specimen": {"offset_um": (1350, -1100)}}),
]


def main() -> None:
    print("Centring: the outline's true distance from the axis in px, worst of 3 seeds")
    print(f"{'':38}{'paper':12}{'brightfield':14}fluorescence")
    for name, paper, tables in CASES:
        worst_px = []
        for channel in (WHITE, GFP):
            left_px = []
            for seed in range(3):
                sim = small_bench(**{"seed": seed, "optics": OPTICS, "specimen": OFF_CENTRE} | tables)
                with connected(sim) as bench:
                    bench.centre(channel)
                left_px.append(np.abs(true_offsets_px(sim)).max())
            worst_px.append(max(left_px))
        print(f"{name:38}{paper:12}{worst_px[0]:<14.2f}{worst_px[1]:.2f}")


if __name__ == "__main__":
    main()
