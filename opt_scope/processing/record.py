"""What a step of the pipeline found."""

from dataclasses import dataclass, fields
from typing import Any, ClassVar

from opt_scope.codes import Code
from opt_scope.findings import Change, Finding, Remedy, Severity


@dataclass(eq=False, kw_only=True)
class Record:
    """A step's findings. Its subclass adds the step's measurements, which later steps look up by that class."""

    section: ClassVar[str] = "corrections"  # the table of a channel in report.json that takes the measurements

    findings: tuple[Finding, ...] = ()

    def tell(
        self, code: Code, statement: str, *remedies: Remedy, severity: Severity | None = None,
        refused: Change | None = None,
    ) -> None:  # fmt: skip
        self.findings += (code.finding(statement, *remedies, severity=severity, refused=refused),)

    def measurements(self) -> dict[str, Any]:
        """For the report: the numbers, words, lists and tables, without arrays and without what was left at None."""
        values = {one.name: getattr(self, one.name) for one in fields(self)}
        unset = {one.name for one in fields(self) if one.default is None and values[one.name] is None}
        plain = int | float | str | list | dict | None
        return {name: value for name, value in values.items() if isinstance(value, plain) and name not in unset}


@dataclass(eq=False)
class AxisDoubt(Record):
    """Present when the axis in use was only assumed, or lies over `MISS_PX` from where the views put it."""

    MISS_PX: ClassVar[float] = 2.0
