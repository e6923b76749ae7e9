"""Every measured sample with the defaults: its verdict, axis, views in use and findings.

    python -m benchmarks.samples SAMPLES [OUTPUT]

Each folder in SAMPLES is one input. The results stay in OUTPUT, so that their pictures can be looked at.
"""

import sys
import tempfile
import time
from pathlib import Path

import opt_scope


def describe(source: Path, output: Path) -> None:
    start = time.process_time()
    try:
        report = opt_scope.reconstruct(source, output).report
    except opt_scope.InputError as error:
        print(f"{source.name}: refused. {error}\n")
        return
    print(f"{source.name}: {report['verdict']}, in {time.process_time() - start:.1f} s of processor time")
    for channel in report["channels"]:
        axis_px, uncertainty_px = channel["axis_px"], channel["axis"]["uncertainty_px"] or float("inf")
        used = sum(view["used"] for view in channel["views"])
        print(f"  axis {axis_px:.2f} ± {uncertainty_px:.2f}, roll {channel['roll_deg']:.2f}°")
        print(f"  {used} of {len(channel['views'])} views in use, motion correction: {channel['motion']}")
        if channel["resolution_px"]:
            print(f"  resolution {channel['resolution_px']:.1f} px ({channel['resolution_limit']})")
    for finding in (*report["warnings"], *report["notes"]):
        print(f"  {finding['severity']} {finding['code']}: {finding['message']}")
    print()


def main(samples: str, output: str | None = None) -> None:
    results = Path(output or tempfile.mkdtemp(prefix="opt-scope-samples-"))
    for source in sorted(one for one in Path(samples).iterdir() if one.is_dir()):
        describe(source, results / source.name)
    print(f"The reports and pictures are in {results}")


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
