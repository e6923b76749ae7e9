"""What the corrections hand on."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from opt_scope.findings import Finding, Severity
from opt_scope.storage.channel import Mode
from opt_scope.storage.frames import Frames


@dataclass(frozen=True, eq=False)
class Coarse:
    """The line integrals, binned and in memory, so that alignment need not go over the files again."""

    stack: np.ndarray  # float32 (view, row, column)
    factor: int
    middle_shift_px: tuple[float, float]  # as in BinnedFrames


@dataclass(frozen=True, eq=False)
class Pattern:
    """The fine detail that stays in place while the specimen turns: the camera's, or that of a centred tube."""

    detail: np.ndarray  # float16 (row, column): line integrals over `unit`, or log(line integral + pedestal)
    doubt: np.ndarray  # its standard error
    unit: float
    pedestal: float  # zero but for fluorescence


@dataclass(frozen=True, eq=False)
class Corrected:
    frames: Frames  # float32 line integrals, computed as they are read
    coarse: Coarse
    mode: Mode
    gains: np.ndarray  # the brightness factor that was divided out of each view
    findings: tuple[Finding, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)  # what each correction found, for report.json
    pattern: Pattern | None = None  # rings are told from the specimen once the axis is known


@dataclass(frozen=True, eq=False)
class Completed:
    frames: Frames  # what is back-projected. Both sides gain as many columns, so the geometry still holds
    findings: tuple[Finding, ...] = ()
    details: dict[str, Any] = field(default_factory=dict)
    gains: np.ndarray | None = None  # in place of those of `Corrected`, if an overview has improved on them


@dataclass
class Record:
    """What the corrections have found so far."""

    findings: list[Finding] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)

    def tell(self, code: str, message: str, severity: Severity = "note") -> None:
        self.findings.append(Finding(code, message, severity))
