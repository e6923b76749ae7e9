"""When a simulated camera's streamed frames are exposed, arrive and are stamped."""

from typing import Literal

from pydantic import Field

from opt_scope.text_files import Section


class TimingSettings(Section):
    start_ms: float = Field(0.0, ge=0, le=5000)  # from asking for a stream until the camera is ready
    readout_ms: float = Field(5.0, ge=0, le=5000)
    transfer_ms: float = Field(0.0, ge=0, le=5000)  # after the readout, while the next frame is taken
    overlaps: bool = False  # it exposes during the last frame's readout, but not between triggers
    # The middle of the exposure, the arrival, or the arrival counted from that of the first frame
    stamps: Literal["exposure", "arrival", "from-first-frame"] = "exposure"
    numbered_by: Literal["camera", "computer"] = "camera"  # the computer's numbers show no dropped frame
    ignores_triggers: bool = False  # it runs free instead
