"""What a scan or a reconstruction has to tell the operator, and what can be done about it."""

import itertools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, fields, replace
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


@dataclass(frozen=True)
class Edit:
    """Scan with a key of the protocol changed. `key` is dotted, as in "prepare.centre". None takes it out."""

    key: str
    value: Value
    purpose: str = ""


@dataclass(frozen=True)
class Command:
    """Use another command, or the part of the window that does the same."""

    command: Literal["batch", "check --home", "export", "reconstruct", "resume", "resume --force", "setup"]
    arguments: str = ""
    purpose: str = ""


Instruction = Change | Edit | Command
Remedy = Action | Instruction
Wording = Callable[[Instruction], tuple[str, str]]  # a front end's verb for an instruction, and what follows the verb

_STORED_KINDS: dict[str, type[Remedy]] = {"text": Action, "option": Change, "key": Edit, "command": Command}


def for_command_line(remedy: Instruction) -> tuple[str, str]:
    if isinstance(remedy, Command):
        return "run", f"`opt-scope {f'{remedy.command} {remedy.arguments}'.rstrip()}`"
    if isinstance(remedy, Edit) and remedy.value is None:
        return "remove", f"{remedy.key} from the protocol"
    if isinstance(remedy, Edit):
        value = f'"{remedy.value}"' if isinstance(remedy.value, str) else spelt(remedy.value)
        return "set", f"{remedy.key} = {value} in the protocol"
    if remedy.omit or (remedy.is_flag and remedy.value is False):
        return "leave out", "--" * remedy.is_flag + remedy.option
    if not remedy.is_flag:
        return "give", f"--set {remedy.option}={'VALUE' if remedy.value is None else spelt(remedy.value)}"
    bare = remedy.value is None or remedy.value is True
    return "give", f"--{remedy.option}" if bare else f"--{remedy.option} {spelt(remedy.value)}"


def spelt(value: Value) -> str:
    """As it is typed."""
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:g}" if isinstance(value, float) else str(value)


def sentence(statement: str, remedies: Iterable[Remedy], wording: Wording = for_command_line) -> str:
    """A statement and its remedies, in one front end's words. Neighbours with one purpose are joined by "or"."""
    sentences = [statement]
    for purpose, group in itertools.groupby(remedies, lambda one: "" if isinstance(one, Action) else one.purpose):
        if purpose:
            sentences.append(_advice(purpose, [wording(one) for one in group if not isinstance(one, Action)]))
        else:
            sentences += [one.text if isinstance(one, Action) else _advice("", [wording(one)]) for one in group]
    return " ".join(filter(None, sentences))


def _advice(purpose: str, choices: Iterable[tuple[str, str]]) -> str:
    by_verb = itertools.groupby(choices, lambda choice: choice[0])
    clauses = [f"{verb} {' or '.join(rest for _, rest in group)}" for verb, group in by_verb]
    text = f"{purpose}, " * bool(purpose) + ", or ".join(clauses)
    return f"{text[0].upper()}{text[1:]}."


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
    seen_in_view: int | None = None  # for a warning of a running scan

    def __post_init__(self) -> None:
        # An entry of report.json may be given as keywords, and an earlier release's has only its message.
        remedies = tuple(map(_remedy, self.remedies))
        whole = self.message == sentence(self.statement, remedies)
        object.__setattr__(self, "statement", self.statement if whole else self.message)
        object.__setattr__(self, "remedies", remedies if whole else ())
        object.__setattr__(self, "refused", self.refused and _remedy(self.refused))

    def worded(self, wording: Wording) -> str:
        return sentence(self.statement, self.remedies, wording)

    def restated(self, statement: str) -> Self:
        return replace(self, message=sentence(statement, self.remedies), statement=statement)

    def for_protocol(self, protocol: Mapping[str, Any]) -> Self:
        """Without the advice to switch on a key that the protocol has switched on."""

        def is_on(key: str) -> bool:
            found: Any = protocol
            for name in key.split("."):
                found = found.get(name) if isinstance(found, Mapping) else None
            return bool(found)

        edits = [one for one in self.remedies if isinstance(one, Edit) and not one.key.startswith("channels.")]
        done = [one for one in edits if one.value is True and is_on(one.key)]
        return self.with_remedies(*(one for one in self.remedies if one not in done)) if done else self

    def with_remedies(self, *remedies: Remedy) -> Self:
        """With these in place of its own."""
        return replace(self, message=sentence(self.statement, remedies), remedies=remedies)


def _remedy(stored: Remedy | Mapping[str, Any]) -> Remedy:
    if not isinstance(stored, Mapping):
        return stored
    for telltale, kind in _STORED_KINDS.items():
        if telltale in stored:
            return kind(**{one.name: stored[one.name] for one in fields(kind) if one.name in stored})
    return Action("")  # of a later release. The message holds it


def spans(numbers: Iterable[int], most: int = 6) -> str:
    """Rising numbers for a message, as in "3, 7 to 12"."""
    groups = itertools.groupby(enumerate(numbers), lambda pair: pair[1] - pair[0])
    runs = [[number for _, number in run] for _, run in groups]
    listed = ", ".join(f"{run[0]} to {run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs[:most])
    return listed + f" and {sum(map(len, runs[most:]))} more" * (len(runs) > most)
