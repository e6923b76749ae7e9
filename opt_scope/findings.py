"""What a scan or a reconstruction has to tell the operator, and what can be done about it."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal, Self

Severity = Literal["note", "warning", "rescan"]
Value = bool | int | float | str | None


@dataclass(frozen=True)
class Action:
    """Something to do at the bench or in the files, as whole sentences that suit every front end."""

    text: str


@dataclass(frozen=True)
class Change:
    """Reconstruct again with an option changed.

    `option` is a flag without its dashes, as in "pixel-size", or a key of the settings, as in "corrections.dust".
    `value` is None where the user must supply it, and True or False for a switch. `purpose` opens the sentence, as in
    "For true attenuations". `mends` says that the change takes away the harm, so that no new scan is needed.
    """

    option: str
    value: Value = None
    purpose: str = ""
    _: KW_ONLY
    mends: bool = False
    omit: bool = False

    @classmethod
    def leave_out(cls, option: str, purpose: str = "", *, mends: bool = False) -> Self:
        """Let the option take its default."""
        return cls(option, None, purpose, mends=mends, omit=True)

    @property
    def is_flag(self) -> bool:
        return not ({".", "_"} & set(self.option) or self.option == "fusion")


Remedy = Action | Change
Wording = Callable[[Remedy], str]  # a front end's sentence for a remedy


def for_command_line(remedy: Remedy) -> str:
    if isinstance(remedy, Action):
        return remedy.text
    return advice(remedy.purpose, _with_flag(remedy))


def _with_flag(change: Change) -> str:
    if change.omit or (change.is_flag and change.value is False):
        return f"leave out {'--' * change.is_flag}{change.option}"
    if not change.is_flag:
        return f"give --set {change.option}={'VALUE' if change.value is None else spelt(change.value)}"
    bare = change.value is None or change.value is True
    return f"give --{change.option}" if bare else f"give --{change.option} {spelt(change.value)}"


def spelt(value: Value) -> str:
    """As it is typed."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)


def advice(purpose: str, instruction: str) -> str:
    text = f"{purpose}, {instruction}." if purpose else f"{instruction}."
    return text[0].upper() + text[1:]


def sentence(statement: str, remedies: Iterable[Remedy], wording: Wording = for_command_line) -> str:
    """A statement and its remedies, in one front end's words."""
    return " ".join(filter(None, [statement, *map(wording, remedies)]))


@dataclass(frozen=True)
class Finding:
    """One thing that was assumed, corrected or found wrong. `Code.finding` makes one.

    A note only informs, a warning needs attention, and "rescan" ruins the volume. `code` is stable, for programs.
    `message` is the `statement` and then the `remedies`, in the command line's words. `refused` is a change that
    cannot be applied to this scan, so that no other finding advises it.
    """

    code: str
    message: str
    severity: Severity = "warning"
    channel: str | None = None
    _: KW_ONLY
    statement: str = ""
    remedies: tuple[Remedy, ...] = ()
    refused: Change | None = None

    def __post_init__(self) -> None:
        # An entry of report.json may be given as keywords, and an earlier release's has only its message.
        remedies = tuple(map(_remedy, self.remedies))
        whole = self.message == sentence(self.statement, remedies)
        object.__setattr__(self, "statement", self.statement if whole else self.message)
        object.__setattr__(self, "remedies", remedies if whole else ())
        object.__setattr__(self, "refused", self.refused and _remedy(self.refused))

    def restated(self, statement: str) -> Self:
        return replace(self, message=sentence(statement, self.remedies), statement=statement)

    def with_remedies(self, *remedies: Remedy) -> Self:
        """With these in place of its own."""
        return replace(self, message=sentence(self.statement, remedies), remedies=remedies)


def _remedy(stored: Remedy | Mapping[str, Any]) -> Remedy:
    if not isinstance(stored, Mapping):
        return stored
    return Action(**stored) if "text" in stored else Change(**stored)


def spans(numbers: Iterable[int], most: int = 6) -> str:
    """Rising numbers for a message, as in "3, 7 to 12"."""
    groups = itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    runs = [[number for _, number in run] for _, run in groups]
    listed = ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:most])
    return listed + f" and {sum(map(len, runs[most:]))} more" * (len(runs) > most)
