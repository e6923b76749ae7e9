"""The time and memory of deconvolution, shadows and total variation.

    python -m benchmarks.optics_speed [large] [tv]

`large` needs 18 GB of disk. `tv` compares with ASTRA where that is installed.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.detail import detail_error
from benchmarks.optics import SHARP, Specimen
from benchmarks.reconstruct import reconstruct
from benchmarks.reference import show, views
from opt_scope.api.stored.job import Job
from opt_scope.processing.pipeline import prepare
from opt_scope.processing.reconstruction.rectify import rectified

SAMPLE = slice(250, 262)
MOST_SIRT_ITERATIONS = 100


def large() -> None:
    lens = ("--deconvolve", "--wavelength", "520", "--pixel-size", "3.5", "--na", "0.05", "--focus-offset", "500")
    blue, white = views("blue"), str(views("white"))
    reconstruct(blue, white, *lens, "--shadows", "--crop", "500:516")  # compiles the kernels
    one_s, two_s = reconstruct(blue)[0], reconstruct(blue, white)[0]
    show("Plain, one channel and two", f"{one_s:.0f} s and {two_s:.0f} s")
    for name, options, plain_s in (("--deconvolve", lens, one_s), ("--shadows", (white, "--shadows"), two_s)):
        seconds, gib = reconstruct(blue, *options)
        show(
            name,
            f"adds {seconds - plain_s:.0f} s: {(seconds - plain_s) / one_s:.2f} × one plain channel. {gib:.1f} GiB",
        )


def tv() -> None:
    with tempfile.TemporaryDirectory() as name:
        one = Specimen(Path(name), 100, 512, rows=512, **SHARP)
        scan = one.scan(64, 8000)
        one.volume(scan, method="tv", crop="0:4")  # compiles the kernels
        seconds, gib = reconstruct(scan, "--method", "tv")
        truth = one.truth()[SAMPLE]
        error = detail_error(one.volume(scan, method="tv", crop=f"{SAMPLE.start}:{SAMPLE.stop}")[0], truth)
        show("--method tv, 64 views of 512 × 512", f"{seconds:.0f} s, {gib:.1f} GiB, detail error {error:.3f}")
        sirt(scan, truth, error, seconds)


def sirt(scan: Path, truth: np.ndarray, our_error: float, our_s: float) -> None:
    """With non-negativity, on a few slices, until its error is ours. It uses one core, so its time is halved."""
    try:
        import astra
    except ImportError:
        return
    job = Job.of(scan)
    (found,) = prepare(job.channels, job.settings)
    rows = np.array([rectified(found.frames.read(view), found.geometry, view, 512)[SAMPLE] for view in range(64)])
    slices, rays = (
        astra.create_vol_geom(512, 512),
        astra.create_proj_geom("parallel", 1, 512, -np.radians(found.geometry.angle_deg)),
    )
    projector, solvers = astra.create_projector("linear", rays, slices), []
    for sinogram in rows.transpose(1, 0, 2):
        data = {"ProjectionDataId": astra.data2d.create("-sino", rays, sinogram), "ProjectorId": projector}
        data |= {"ReconstructionDataId": (out := astra.data2d.create("-vol", slices)), "option": {"MinConstraint": 0}}
        solvers.append((astra.algorithm.create(astra.astra_dict("SIRT") | data), out))
    done, seconds, error = 0, 0.0, 1.0
    while error > our_error and done < MOST_SIRT_ITERATIONS:
        start, more = time.perf_counter(), max(done, 25)
        for solver, _ in solvers:
            astra.algorithm.run(solver, more)
        done, seconds = done + more, seconds + (time.perf_counter() - start) * 512 / len(solvers) / 2
        error = detail_error(np.array([astra.data2d.get(out) for _, out in solvers]), truth)
        show(
            f"  ASTRA's SIRT, {done} iterations",
            f"{seconds:.0f} s: {seconds / our_s:.0f} × ours, detail error {error:.3f}",
        )


if __name__ == "__main__":
    for part in [part for part in (large, tv) if part.__name__ in sys.argv] or (large, tv):
        part()
