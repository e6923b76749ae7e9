"""What it costs at the reference size to look for perspective, distortion, refraction and shrinkage, and to undo them.

    python -m benchmarks.rays_speed

It needs 12 GB of disk. The first run simulates the views, which takes some minutes.
"""

import time
from pathlib import Path

from benchmarks.reconstruct import reconstruct
from benchmarks.reference import COLUMNS, SCENARIO, show, views
from opt_scope.api.stored.job import Job
from opt_scope.processing.alignment.rays import correct_rays
from opt_scope.processing.motion.with_rays import correct_rays_and_motion
from opt_scope.processing.pipeline import STEPS, prepare
from opt_scope.processing.projections import Context, JointStep

_RUNS = 3  # of which the fastest counts
_FIELD_MM = COLUMNS * SCENARIO.optics.pixel_size_um / 1000
# These take every step that any of the effects needs. The slender specimen shows only the perspective.
OPTICS = {"pupil_distance_mm": 5 * _FIELD_MM, "distortion_percent": -4}
CASES = {"With perspective": (), "  and a stated distortion": ("--distortion", "-4")}


def looking_s(source: Path) -> float:
    """The step alone, since the time of a whole run varies by more than that."""
    job, number = Job.of(source), STEPS.index(JointStep(correct_rays_and_motion))
    (channel,) = prepare(job.channels, job.settings, steps=STEPS[:number])
    correct_rays(channel, Context(job.settings))
    start = time.perf_counter()
    correct_rays(channel, Context(job.settings))
    return time.perf_counter() - start


def main() -> None:
    clean, troubled = views("blue"), views("blue", "perspective and barrel", OPTICS)
    for source in (clean, troubled):
        reconstruct(source, "--crop", "500:516")  # compiles the kernels
    runs = [[reconstruct(clean), *(reconstruct(troubled, *one) for one in CASES.values())] for _ in range(_RUNS)]
    (clean_s, gib), *others = (min(times) for times in zip(*runs, strict=True))
    look_s = looking_s(clean)
    show("A clean scan", f"{clean_s:.1f} s in {gib:.2f} GiB")
    show("  of which, looking at the rays", f"{look_s:.1f} s: {look_s / (clean_s - look_s):.0%} more")
    for name, (seconds, gib) in zip(CASES, others, strict=True):
        show(name, f"{seconds:.1f} s: {seconds / clean_s - 1:.0%} more, in {gib:.2f} GiB")


if __name__ == "__main__":
    main()
