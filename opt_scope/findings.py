"""What a scan or a reconstruction has to tell the operator."""

from dataclasses import dataclass
from typing import Literal

Severity = Literal["note", "warning", "rescan"]


@dataclass(frozen=True)
class Finding:
    """One thing that was assumed, corrected or found wrong.

    A note only informs. A warning leaves the volume usable, and "rescan" does not. `code` is stable, for programs.
    `message` is in the operator's words, and ends with the remedy where there is one.
    """

    code: str
    message: str
    severity: Severity = "warning"
    channel: str | None = None
