"""What an import assumed, and what it found wrong."""

from collections.abc import Sequence

from opt_scope.findings import Finding


class Remarks(list[Finding]):
    def note(self, code: str, message: str) -> None:
        self.append(Finding(code, message, "note"))

    def warn(self, code: str, message: str) -> None:
        self.append(Finding(code, message, "warning"))


def some(items: Sequence[object], most: int = 4) -> str:
    """The first few of `items`, for a message."""
    listed = ", ".join(str(item) for item in items[:most])
    return listed if len(items) <= most else f"{listed} and {len(items) - most} more"
