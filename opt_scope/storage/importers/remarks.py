"""What an import assumed, and what it found wrong."""

from collections.abc import Sequence

from opt_scope.codes import Code
from opt_scope.findings import Change, Finding, Remedy, Severity


class Remarks(list[Finding]):
    def tell(self, code: Code, statement: str, *remedies: Remedy, severity: Severity | None = None) -> None:
        self.append(code.finding(statement, *remedies, severity=severity))


def other_angles(purpose: str) -> tuple[Change, Change]:
    """The two ways to say where the views lie."""
    return Change("range", purpose=purpose), Change("angles", purpose=purpose)


def some(items: Sequence[object], most: int = 4) -> str:
    """The first few of `items`, for a message."""
    listed = ", ".join(str(item) for item in items[:most])
    return listed if len(items) <= most else f"{listed} and {len(items) - most} more"
