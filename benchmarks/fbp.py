"""`opt_scope.fbp` against TomoPy's gridrec, on 128 slices of 1024² from 400 views.

    python -m benchmarks.fbp

It uses the library that OPT_SCOPE_GRIDREC names, or else TomoPy itself.
Both get all the cores. gridrec is run padded to 2048, as it must be for true values, and also unpadded.
"""

import ctypes
import os
import sys

import numpy as np

import opt_scope
from benchmarks.reference import best_s, show
from opt_scope.compiled import cores, parallel_map

SLICES, WIDTH = 128, 1024
ANGLES_DEG = np.arange(400) * 0.9
BLOBS = [(0, 0, 110, 1.0), (260, -90, 6, 4.0), (-120, 300, 15, 2.0)]  # x, y, sigma, peak


def sinogram() -> np.ndarray:
    angle, across = np.radians(ANGLES_DEG)[:, None], np.arange(WIDTH) - (WIDTH - 1) / 2
    total = np.zeros((len(angle), WIDTH), np.float32)
    for x, y, sigma, peak in BLOBS:
        distance = across - x * np.cos(angle) - y * np.sin(angle)
        total += peak * sigma * np.sqrt(2 * np.pi) * np.exp(-(distance**2) / (2 * sigma**2))
    return total


def true_slice() -> np.ndarray:
    down, across = np.indices((WIDTH, WIDTH)) - (WIDTH - 1) / 2
    return sum(peak * np.exp(-((across - x) ** 2 + (down - y) ** 2) / (2 * sigma**2)) for x, y, sigma, peak in BLOBS)


def gridrec(sinograms: np.ndarray) -> np.ndarray:
    """The middle WIDTH² of each slice, from (slice, view, column). Threads share the slices, as in TomoPy."""
    angles_rad, middle = np.radians(ANGLES_DEG, dtype=np.float32), (sinograms.shape[2] - 1) / 2
    if "OPT_SCOPE_GRIDREC" not in os.environ:
        try:
            import tomopy
        except ImportError:
            sys.exit("There is no gridrec. Install TomoPy, or name its library in OPT_SCOPE_GRIDREC.")
        sizes = {"num_gridx": WIDTH, "num_gridy": WIDTH}
        return tomopy.recon(sinograms, angles_rad, middle, True, "gridrec", filter_name="ramlak", **sizes)
    os.environ["MKL_NUM_THREADS"] = "1"
    library, out = ctypes.CDLL(os.environ["OPT_SCOPE_GRIDREC"]), np.empty((len(sinograms), WIDTH, WIDTH), np.float32)

    def share(parts: tuple[np.ndarray, np.ndarray]) -> None:
        arrays = (parts[0], np.full(len(parts[0]), middle, np.float32), angles_rad, parts[1], np.float32([0.5, 8]))
        data, centres, angles, slices, parameters = (ctypes.c_void_p(one.ctypes.data) for one in arrays)
        library.gridrec(data, *parts[0].shape, centres, angles, slices, WIDTH, WIDTH, b"ramlak", parameters)

    parallel_map(share, zip(np.array_split(sinograms, cores()), np.array_split(out, cores()), strict=True))
    return out


def main() -> None:
    one, truth = sinogram(), true_slice()
    stack = np.repeat(one[:, None], SLICES, axis=1)
    error = np.linalg.norm(opt_scope.fbp(stack, ANGLES_DEG)[SLICES // 2] - truth) / np.linalg.norm(truth)
    ours_s = best_s(lambda: opt_scope.fbp(stack, ANGLES_DEG), 5) / SLICES
    show("opt_scope.fbp", f"{ours_s * 1000:.1f} ms per slice, {error:.2%} from the truth")
    for name, padding in [("padded", WIDTH // 2), ("unpadded", 0)]:
        sinograms = np.repeat(np.pad(one, [(0, 0), (padding, padding)], "edge")[None], SLICES, axis=0)
        made = gridrec(sinograms)[0]
        match = max(
            np.corrcoef(np.rot90(way, n).ravel(), truth.ravel())[0, 1] for way in (made, made.T) for n in range(4)
        )
        theirs_s = best_s(lambda sinograms=sinograms: gridrec(sinograms), 3) / SLICES
        show(f"gridrec, {name}", f"{theirs_s * 1000:.1f} ms: {theirs_s / ours_s:.1f} × ours, correlation {match:.3f}")


if __name__ == "__main__":
    main()
