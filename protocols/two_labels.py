"""Two labels and brightfield, with each frame's brightest pixel printed as it arrives.

python two_labels.py OUTPUT [RIG [VIEWS]]
"""

import sys

import opt_scope
from opt_scope import ChannelPlan, Finding, FrameSaved, Protocol


def report(event: object) -> None:
    if isinstance(event, FrameSaved):
        print(f"{event.done}/{event.total}  {event.channel} at {event.angle_deg:5.1f} deg: {event.frame.max()} counts")
    elif isinstance(event, Finding):
        print(event.message)


def main(output: str, rig: str = "sim", views: str = "400") -> None:
    protocol = Protocol(
        views=int(views),
        channels=(
            ChannelPlan(name="gfp", mode="fluorescence", lamp="blue"),
            ChannelPlan(name="rfp", mode="fluorescence", lamp="green", colour="#FF00FF"),
            ChannelPlan(name="anatomy", mode="brightfield"),
        ),
    )
    result = opt_scope.scan(protocol, output, rig=rig, on_event=report)
    print(f"The scan is {result.verdict}: {result.volume_path}")


if __name__ == "__main__":
    main(*sys.argv[1:])
