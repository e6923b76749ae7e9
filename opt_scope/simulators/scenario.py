"""A scenario file: a simulated specimen, its bench, and their faults."""

from pathlib import Path
from typing import Any

from pydantic import Field

from opt_scope.presets import locate
from opt_scope.simulators.beads import BeadSettings
from opt_scope.simulators.faults import FaultSettings
from opt_scope.simulators.illumination import IlluminationSettings
from opt_scope.simulators.mechanics import MechanicsSettings
from opt_scope.simulators.movement import MovementSettings
from opt_scope.simulators.optics import OpticsSettings
from opt_scope.simulators.sensor import SensorSettings
from opt_scope.simulators.specimens import SpecimenSettings
from opt_scope.text_files import VersionedFile, load_toml, validated


class Scenario(VersionedFile):
    format_version: int = 3
    seed: int = Field(0, ge=0)
    specimen: SpecimenSettings = SpecimenSettings()
    beads: BeadSettings = BeadSettings()
    optics: OpticsSettings = OpticsSettings()
    illumination: IlluminationSettings = IlluminationSettings()
    sensor: SensorSettings = SensorSettings()
    mechanics: MechanicsSettings = MechanicsSettings()
    faults: FaultSettings = FaultSettings()
    movement: MovementSettings = MovementSettings()


def load_scenario(scenario: str | dict[str, Any], beside: Path = Path()) -> Scenario:
    """A scenario from a preset's name, a file or a table."""
    if isinstance(scenario, dict):
        return validated(Scenario, scenario, "[simulator.scenario] of the rig file")
    return load_toml(locate("scenario", scenario, beside), Scenario)
