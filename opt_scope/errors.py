"""The errors that opt-scope raises on purpose. Each message names the cause and the remedy."""

from pathlib import Path

from opt_scope.findings import Action, Command, Edit, Remedy, sentence


class OptScopeError(Exception):
    """Base of every deliberate error. The command line prints it and exits with 1.

    Remedies may follow the cause as arguments. Whatever names a flag, a key or a command must, since the window has a
    control for it.
    """

    remedies: tuple[Remedy, ...] = ()
    remedy = ""  # the remedies in the command line's words
    resumable: Path | None = None  # the folder of the scan that this error interrupted

    def __init__(self, *args: object) -> None:
        super().__init__(*(one for one in args if not isinstance(one, Remedy)))
        self.remedies = (*(one for one in args if isinstance(one, Remedy)), *self.remedies)
        if self.remedies:
            self.remedy = sentence("", self.remedies)

    def cause(self) -> str:
        return super().__str__()

    def __str__(self) -> str:
        resume = f"\nEvery view that was taken is saved. To continue: opt-scope resume {self.resumable}"
        return f"{self.cause()} {self.remedy}".rstrip() + resume * bool(self.resumable)


class InputError(OptScopeError, ValueError):
    """A file, key or option is wrong. The command line exits with 2."""


class FolderHoldsScanError(InputError):
    """A new scan was sent to the folder of an earlier one."""

    remedies = (Action("Choose another output folder."), Command("resume", purpose="To continue that scan"))


class CannotStartError(InputError):
    """Every reason why a protocol cannot run on a rig."""

    heading = "The scan cannot start, and nothing has moved."

    def __init__(self, *reasons: OptScopeError) -> None:
        super().__init__(*reasons)
        self.reasons = reasons

    def cause(self) -> str:
        return "\n  ".join([self.heading, *dict.fromkeys(map(str, self.reasons))])


class ConfigurationAsRigError(InputError):
    """Micro-Manager's .cfg file was given where a rig file belongs."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, Command("setup", f'"{path}"', "To make one from it"))
        self.path = path

    def cause(self) -> str:
        return f"{self.path} is a Micro-Manager configuration, and not a rig file."


class DeviceError(OptScopeError):
    """A device failed, or was asked for something that it must not do."""

    def __init__(self, device: str, problem: str, *remedies: Remedy) -> None:
        super().__init__(device, problem, *remedies)
        self.device = device
        self.problem = problem

    def cause(self) -> str:
        return f"{self.device}: {self.problem}"


class ScanError(OptScopeError):
    """The scan cannot go on, although every device answers: there is no specimen in view, for example."""


class SpecimenMovedError(ScanError):
    """The specimen is not, or may not be, where an interrupted scan left it."""

    remedies = (Command("resume --force", purpose="To go on as it is"),)


class NoSpecimenError(ScanError):
    """Centring found nothing to centre."""

    remedies = (Edit("prepare.centre", False, "To scan all the same"),)


class LightSpentError(ScanError):
    """A further frame would take more light than the protocol allows."""


class Stopped(OptScopeError):
    """The operator stopped the work. The lamps are off, and every view that was taken is saved."""

    def cause(self) -> str:
        return super().cause() or "Stopped by the operator."


def explain(error: BaseException) -> str:
    """Any failure, with its remedy."""
    if isinstance(error, OptScopeError):
        return str(error)
    if isinstance(error, PermissionError):
        return f"{error}. Close any program that has the file open, and check that you may write to its folder."
    if isinstance(error, OSError):
        return f"{error}. Check that the disk is connected, writable and not full."
    return f"{type(error).__name__}: {error}. This is a fault in opt-scope. Please report it."


def require_version(version: float, newest: int, source: object) -> None:
    """Refuse a file from a later release. Call it before anything else in the file is looked at."""
    if version > newest:
        raise InputError(
            f"{source} has version {version:g}, and this opt-scope reads up to {newest}. Upgrade opt-scope."
        )
