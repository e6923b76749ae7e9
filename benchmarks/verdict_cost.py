"""What the verdict adds to a reconstruction at the reference size, and how soon that can be stopped.

python -m benchmarks.verdict_cost
"""

import tempfile
import time

import numpy as np

from benchmarks.reconstruct import reconstruct
from benchmarks.reference import FOLDER, show, views
from opt_scope.api.stored.job import Job
from opt_scope.processing.pipeline import analyse
from opt_scope.processing.projections import Context
from opt_scope.processing.quality.verdict import judge


def main() -> None:
    job = Job.of(views("blue"))
    (found,) = analyse(job.channels, job.settings)
    start = time.perf_counter()
    judge(
        found.with_records(geometry=found.geometry.moved(0, 0, 0)), Context(job.settings)
    )  # new poses are tested anew
    seconds, whole_s = time.perf_counter() - start, reconstruct(views("blue"))[0]
    show("The test, the causes and the resolution", f"{seconds:.1f} s of {whole_s:.1f} s: {seconds / whole_s:.0%}")
    moments_s = [time.perf_counter()]
    with tempfile.TemporaryDirectory(dir=FOLDER) as output:
        Job.of(views("blue"), output).run(lambda step, fraction: moments_s.append(time.perf_counter()))
    show("The longest time in which it cannot be stopped", f"{np.diff(moments_s).max():.2f} s")


if __name__ == "__main__":
    main()
