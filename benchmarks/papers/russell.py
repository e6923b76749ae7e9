"""Russell et al. 2021 (doi:10.1038/s41598-021-83454-z): pose errors and correlation under drift, beside ours.

The paper turns a test card with beads through 128 views. Here the simulator's embryo takes the card's place, with a
dozen beads, noise and defocus, which the paper lacks. Only the RMS errors are taken after registration.
"""

import numpy as np

from opt_scope.geometry import Geometry
from tests.motion.moving import bead_scan, pose_errors
from tests.support import correlation, truth

_SCAN_S = 7.0
_PIXEL_UM = 25


def measure(movement: dict, light: str = "white", seed: int = 0) -> list[float]:
    """The errors of R and T in %, those in degrees and pixels, and three correlations in %: see `main`."""
    scan = bead_scan(movement, light, beads={"absorption": 8}, seed=seed)
    found, expected = scan.motion("beads").geometry, truth(scan.bench, light)
    matches = [100 * correlation(scan.volume(poses), expected) for poses in (scan.subject.geometry, found, scan.poses)]
    return [*errors_percent(found, scan.poses), *pose_errors(found, scan.poses), *matches]


def helical(px: float) -> dict:
    """The mount drifts across the frame by `px` during the scan."""
    return {"axis_drift_um_s": (px * _PIXEL_UM / _SCAN_S, 0)}


def precession(deg: float) -> dict:
    """The axis tips toward the camera by `deg` during the scan."""
    return {"precession_deg_s": deg / _SCAN_S}


MOVEMENTS = {
    "still": {},
    **{f"helical drift of {px} px": helical(px) for px in (2, 5, 10, 20)},
    **{f"precession of {deg} deg": precession(deg) for deg in (2, 5, 10)},
    "steps uneven by 1 deg": {"step_error_deg": 1},
    "10 px, 5 deg and uneven steps": helical(10) | precession(5) | {"step_error_deg": 1},
}


def errors_percent(found: Geometry, true: Geometry) -> tuple[float, float]:
    """The mean absolute error of the elements of R and of T, over their mean size.

    The paper divides element by element, which has no value where an element is zero.
    """
    gap, size = np.abs(found.matrices() - true.matrices()), np.abs(true.matrices())
    return 100 * gap[..., :3].mean() / size[..., :3].mean(), 100 * gap[..., 3].mean() / size[..., 3].mean()


def main() -> None:
    row = "{:32}{:>10}{:>10}{:>9}{:>9}{:>13}{:>7}{:>12}".format
    print(
        row("Russell et al. 2021", "R error %", "T error %", "RMS deg", "RMS px", "uncorrected", "beads", "true poses")
    )
    print(row("paper, at any drift", "< 2", "< 2", "-", "-", "96 if still", "94", "-"))
    cases = {name: (movement, "white") for name, movement in MOVEMENTS.items()}
    for name, case in (cases | {"fluorescent beads, 12 px drift": (helical(5), "green")}).items():
        figures = measure(*case)
        print(row(name, *(f"{error:.3f}" for error in figures[:4]), *(f"{match:.1f}" for match in figures[4:])))
    print("The last three columns are correlations with the truth, in %. All rows but the last are brightfield.")


if __name__ == "__main__":
    main()
