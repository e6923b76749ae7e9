"""The errors that opt-scope raises on purpose. Each message names the cause and the remedy."""


class OptScopeError(Exception):
    """Base of every deliberate error. The command line prints it and exits with 1."""


class InputError(OptScopeError, ValueError):
    """A file, key or option is wrong. The command line exits with 2."""


class DeviceError(OptScopeError):
    """A device failed, or was asked for something that it must not do."""

    def __init__(self, device: str, problem: str) -> None:
        super().__init__(device, problem)
        self.device = device
        self.problem = problem

    def __str__(self) -> str:
        return f"{self.device}: {self.problem}"


class ScanError(OptScopeError):
    """The scan cannot go on, although every device answers: there is no specimen in view, for example."""


class Stopped(OptScopeError):
    """The operator stopped the work. The lamps are off, and every view that was taken is saved."""
