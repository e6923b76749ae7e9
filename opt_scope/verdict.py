"""What the findings say of a volume, and what the operator should do next."""

from collections.abc import Iterable
from typing import Literal

from opt_scope.codes import Code
from opt_scope.findings import Change, Finding

Verdict = Literal["good", "usable", "rescan"]
NextStep = Literal["none", "reconstruct", "scan"]

RUINED = 0.6  # an estimated error. Large ones are underestimated, so the volume's detail may be mostly artefact

_MEASURED = frozenset(code for code in Code if code.measured)


def verdict(findings: Iterable[Finding]) -> Verdict:
    deciding = _deciding(findings)
    if not deciding:
        return "good"
    return "rescan" if deciding[0].severity == "rescan" else "usable"


def next_step(findings: Iterable[Finding]) -> NextStep:
    """Reconstruct again if a change of settings mends each finding that decides the verdict."""
    deciding = _deciding(findings)
    if deciding and all(map(_is_mended, deciding)):
        return "reconstruct"
    return "scan" if verdict(deciding) == "rescan" else "none"


def _deciding(findings: Iterable[Finding]) -> list[Finding]:
    counted = [one for one in findings if one.severity != "note" and one.code not in _MEASURED]
    return [one for one in counted if one.severity == "rescan"] or counted


def _is_mended(finding: Finding) -> bool:
    return any(isinstance(remedy, Change) and remedy.mends for remedy in finding.remedies)
