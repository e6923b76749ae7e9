"""Every choice that processing makes. The same settings on the same views give the same volume."""

from pydantic import PositiveFloat

from opt_scope.processing.alignment.axis import AxisMethod
from opt_scope.processing.corrections import CorrectionSettings
from opt_scope.processing.motion import MotionSettings
from opt_scope.processing.output import OutputSettings
from opt_scope.processing.reconstruction.filters import Filter
from opt_scope.text_files import VersionedFile


class Settings(VersionedFile):
    corrections: CorrectionSettings = CorrectionSettings()
    axis: AxisMethod | float | dict[str, AxisMethod | float] = "auto"  # a method or the column, or one per channel
    motion: MotionSettings = MotionSettings()
    fusion: bool = True  # measure each channel's drift from those before it, and take it out
    filter: Filter = "ramp"
    output: OutputSettings = OutputSettings()
    memory_gb: PositiveFloat = 2.0
