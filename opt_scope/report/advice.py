"""Advice that is worth giving: about causes, what the run has not tried, and each piece once."""

from collections.abc import Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

from pydantic import BaseModel

from opt_scope.codes import Code
from opt_scope.findings import Change, Finding, Remedy, spelt
from opt_scope.processing.settings import Settings
from opt_scope.storage.input_options import InputOptions
from opt_scope.text_files import flag_of

# The later steps then misread the views, so what they find is no evidence of another fault.
_MISLEADING = (Code.MODE_CONTRADICTED, Code.NOT_TURNING)


@dataclass(frozen=True)
class _Setting:
    names: tuple[str, str]  # its dotted key, and its flag without the dashes
    value: Any
    default: Any

    def already_is(self, change: Change) -> bool:
        if change.omit:
            return self.value == self.default
        if change.value is None:
            return self.value not in (self.default, "auto")
        return spelt(self.value) == spelt(change.value)


def without_effects(findings: Iterable[Finding]) -> list[Finding]:
    """Of one channel, in the order of the steps. A warning that follows from an earlier one only adds its severity."""
    kept: list[Finding] = []
    for finding in findings:
        cause = next((number for number, earlier in enumerate(kept) if _follows_from(finding, earlier)), None)
        if cause is None:
            kept.append(finding)
        elif finding.severity == "rescan":
            kept[cause] = replace(kept[cause], severity="rescan")
    return kept


def _follows_from(finding: Finding, earlier: Finding) -> bool:
    if "note" in (finding.severity, earlier.severity):
        return False
    mends = [one for one in earlier.remedies if isinstance(one, Change) and one.mends]
    return earlier.code in _MISLEADING or any(one in finding.remedies for one in mends)


def untried(findings: Sequence[Finding], settings: Settings, channels: Sequence[str]) -> list[Finding]:
    """Without the changes that the run already had, and those that a finding says cannot be applied."""
    refused = [one.refused for one in findings if one.refused]
    in_use = {name: _in_use(settings, channels, name) for name in {one.channel or "" for one in findings}}

    def is_open(remedy: Remedy, channel: str) -> bool:
        if not isinstance(remedy, Change):
            return True
        named = [one for one in in_use[channel] if remedy.option in one.names]
        used = bool(named) and all(one.already_is(remedy) for one in named)
        return not (used or any(_rules_out(one, remedy) for one in refused))

    return [one.with_remedies(*(way for way in one.remedies if is_open(way, one.channel or ""))) for one in findings]


def said_once(findings: Iterable[Finding]) -> Iterator[Finding]:
    """Each remedy stays with the first finding that has it."""
    said: set[Hashable] = set()
    for finding in findings:
        new = {_gist(one): one for one in finding.remedies if _gist(one) not in said}
        said.update(new)
        yield finding.with_remedies(*new.values())


def _gist(remedy: Remedy) -> Hashable:
    return (remedy.option, spelt(remedy.value), remedy.omit) if isinstance(remedy, Change) else remedy


def _rules_out(refused: Change, change: Change) -> bool:
    """A refusal without a value is of every way to use its option. Doing without the option stays open."""
    if refused.value is None and not refused.omit:
        return refused.option == change.option and not (change.omit or change.value is False)
    return _gist(refused) == _gist(change)


def _in_use(settings: Settings, channels: Sequence[str], channel: str) -> list[_Setting]:
    """Where it is not known which input a channel came from, an option counts as used only if every input had it."""
    inputs: Sequence[InputOptions] = getattr(settings, "inputs", ()) or [InputOptions()]
    if len(inputs) == len(channels) and channel in channels and not settings.stitch:
        inputs = [inputs[channels.index(channel)]]
    own = settings.model_copy(update={"axis": settings.axis_of(channel)})
    return [setting for table in (own, *inputs) for setting in _settings(table)]


def _settings(table: BaseModel, prefix: str = "") -> Iterator[_Setting]:
    for key, info in type(table).model_fields.items():
        if isinstance(value := getattr(table, key), BaseModel):
            yield from _settings(value, f"{prefix}{key}.")
        else:
            yield _Setting((prefix + key, flag_of(info).removeprefix("--")), value, info.default)
