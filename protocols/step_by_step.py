"""Prepare a specimen one step at a time, and scan it only if its label is bright enough.

python step_by_step.py OUTPUT [RIG [VIEWS]]
"""

import sys

import opt_scope
from opt_scope import ChannelPlan, Preparation, Protocol

LONGEST_EXPOSURE_MS = 500


def main(output: str, rig: str = "sim", views: str = "400") -> None:
    white = ChannelPlan(name="white", mode="brightfield")
    with opt_scope.connect(rig) as bench:  # the lamps go off however this block ends
        centring = bench.centre(white)
        print(f"Centred on column {centring.axis_px:.1f}, and focused at {bench.focus(white):.0f} um")

        exposure_ms = bench.find_exposure(ChannelPlan(name="gfp", mode="fluorescence"))
        if exposure_ms > LONGEST_EXPOSURE_MS:
            sys.exit(f"This specimen would need {exposure_ms:g} ms per view. Mount a brighter one.")

        gfp = ChannelPlan(name="gfp", mode="fluorescence", exposure_ms=exposure_ms)
        protocol = Protocol(views=int(views), channels=(gfp,), prepare=Preparation(centre=False))
        print(f"Scanning for about {bench.preflight(protocol, output).duration_s:.0f} s")
        result = bench.scan(protocol, output)
    print(f"The scan is {result.verdict}: {result.volume_path}")


if __name__ == "__main__":
    main(*sys.argv[1:])
