"""`opt-scope qc` on beads whose widths and wobble are known, since their views are drawn from a formula.

    python -m benchmarks.qc [SCANS [FIRST_SEED]]

Seeds below 100 were used while the method was made, so figures come from later ones.
"""

import sys
import tempfile
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import tifffile
from scipy.spatial.transform import Rotation

import opt_scope
from benchmarks.reference import show

FWHM = np.sqrt(8 * np.log(2))
DARK_COUNTS, NOISE_COUNTS = 200, 4


@dataclass(frozen=True)
class Beads:
    seed: int = 5
    count: int = 24
    views: int = 121
    frame: tuple[int, int] = (64, 96)
    sigma_px: float = 1.4  # in a slice
    axial_sigma_px: float = 1.8
    wobble_deg: float = 0.3
    turn_deg: float = 358.0

    @classmethod
    def drawn(cls, seed: int) -> "Beads":
        random = np.random.default_rng([seed, 1])
        count, views, rows, columns = random.integers([15, 120, 64, 96], [50, 300, 128, 192]).tolist()
        sizes = random.uniform([1.0, 1.0, 0, 357], [2.5, 2.5, 0.5, 361]).tolist()
        return cls(seed, count, views, (rows, columns), *sizes)

    def write(self, folder: Path) -> float:
        """It returns the wobble that was drawn."""
        random, (height, width) = np.random.default_rng(self.seed), self.frame
        radii = 3 / 8 * width * np.sqrt(random.uniform(size=self.count))
        around = radii * np.exp(2j * np.pi * random.uniform(size=self.count))
        beads = np.column_stack([around.real, around.imag, np.linspace(-3 / 8, 3 / 8, self.count) * height])
        leans_deg = random.normal(0, self.wobble_deg / np.sqrt(2), (self.views, 2))
        angles_deg = -np.arange(self.views) * self.turn_deg / self.views
        turns = Rotation.from_euler("zxy", np.column_stack([angles_deg, leans_deg]), degrees=True)
        across, _, down = (turns.as_matrix() @ beads.T).swapaxes(0, 1)[..., None]
        columns = np.exp(-((np.arange(width) - (width - 1) / 2 - 1.3 - across) ** 2) / (2 * self.sigma_px**2))
        rows = np.exp(-((np.arange(height) - (height - 1) / 2 - down) ** 2) / (2 * self.axial_sigma_px**2))
        photons = random.poisson(4000 * rows.swapaxes(1, 2) @ columns)
        counts = photons + random.normal(DARK_COUNTS, NOISE_COUNTS, photons.shape)
        folder.mkdir()
        tifffile.imwrite(folder / "views.tif", counts.round().astype(np.uint16), photometric="minisblack")
        tifffile.imwrite(folder / "dark.tif", np.full(self.frame, DARK_COUNTS, np.uint16))
        return float(np.sqrt(leans_deg.var(axis=0).sum()))


def errors(seed: int) -> dict[str, float]:
    beads = Beads.drawn(seed)
    with tempfile.TemporaryDirectory() as name:
        wobble_deg = beads.write(Path(name, "beads"))
        found = opt_scope.qc(Path(name, "beads"), Path(name, "qc")).figures
    sigmas_px = {"radial": beads.sigma_px, "tangential": beads.sigma_px, "axial": beads.axial_sigma_px}
    return {
        **{f"{way} width, %": 100 * (found["fwhm_px"][way] / (FWHM * one) - 1) for way, one in sigmas_px.items()},
        "wobble, degrees": found["wobble_deg"] - wobble_deg,
        "turn, degrees": found["turn_deg"] - beads.turn_deg,
        "perspective, %": found["perspective_percent"],
        "distortion, %": found["distortion_percent"],
    }


def main(scans: int = 20, first: int = 100) -> None:
    with ProcessPoolExecutor() as pool:
        trials = list(pool.map(errors, range(first, first + scans)))
    for name in trials[0]:
        values = [one[name] for one in trials]
        show(f"Error of the {name}", f"{min(values):+.3f} to {max(values):+.3f}, median {np.median(values):+.3f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
