"""The port layer: one connection for all the devices on a port, whole replies, and a deadline on every read."""

import contextlib
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, TypeVar

import serial
from pydantic import Field, PositiveInt

from opt_scope.devices.drivers import Request
from opt_scope.devices.micromanager.owned_port import owned_port
from opt_scope.devices.rig_file import EMULATED
from opt_scope.errors import DeviceError
from opt_scope.findings import Remedy
from opt_scope.text_files import Section, suggest

REPLY_S = 2.0

_READ_S = 0.02  # the longest that one read blocks
_MOST_BYTES = 2**16  # more than this unread is not a reply
_LINE_END = re.compile(rb"\r\n|\r|\n")
# Besides its own SerialException, which is an OSError, pyserial lets termios.error out of an unplugged port.
_PORT_FAILURES = Exception

T = TypeVar("T")


class PortOptions(Section):
    port: str = Field(min_length=1)  # or any URL that pyserial accepts
    baud: PositiveInt = 115200


@dataclass
class _Wire:
    """What the devices on one port share."""

    stream: Any
    received: bytearray = field(default_factory=bytearray)
    after_cr: bool = False  # the last line ended in CR, so an LF that comes next belongs to it


class Port:
    """One device's use of a port. Its errors name that device."""

    def __init__(self, device: str, name: str, wire: _Wire, request: Request) -> None:
        self.device = device
        self.name = name
        self.clock = request.connections.clock
        self._wire = wire

    def error(self, problem: str, *remedies: Remedy) -> DeviceError:
        return DeviceError(self.device, problem, *remedies)

    def garbled(self, reply: str | bytes) -> DeviceError:
        return self.error(f"{self.name} sent {reply!r:.80}, which makes no sense. Check the cable and the baud rate.")

    def silent(self, awaited: str, received: str | bytes = "") -> DeviceError:
        received = received or bytes(self._wire.received)
        return self.error(
            f"{self.name} gave no answer to {awaited}{f', only {received!r:.80}' if received else ''}. "
            f"Check the power, the cable, the port and the baud rate. {existing_ports()}"
        )

    def write(self, data: str | bytes) -> None:
        with self._connected():
            self._wire.stream.write(data.encode() if isinstance(data, str) else data)

    def lines(self, within_s: float = REPLY_S) -> Iterator[str]:
        """Each line as it comes, stripped, until the time is up. With 0, only those that have already come."""
        for received in self.arrivals(within_s):
            while received:
                if self._wire.after_cr and received.startswith(b"\n"):
                    del received[0]
                self._wire.after_cr = False
                if not (end := _LINE_END.search(received)):
                    break
                line, self._wire.after_cr = received[: end.start()], end.group() == b"\r"
                del received[: end.end()]
                yield line.decode(errors="replace").strip()

    def arrivals(self, within_s: float = REPLY_S) -> Iterator[bytearray]:
        """All unread bytes, again whenever more may have come, until the time is up. Delete from it what is used."""
        deadline = self.clock.now() + within_s
        self._receive(wait=False)
        yield self._wire.received
        while self.clock.now() < deadline:
            self._receive(wait=True)
            yield self._wire.received

    def discard(self, for_s: float = 0.0) -> None:
        """Drop what has come, and what comes in the next `for_s` seconds."""
        for received in self.arrivals(for_s):
            received.clear()

    def discard_until_quiet(self, quiet_s: float, at_most_s: float = REPLY_S) -> None:
        """Drop what comes, until nothing has come for so long."""
        last_s = self.clock.now()
        for received in self.arrivals(at_most_s):
            last_s = self.clock.now() if received else last_s
            received.clear()
            if self.clock.now() >= last_s + quiet_s:
                return

    def _receive(self, wait: bool) -> None:
        stream, received = self._wire.stream, self._wire.received
        with self._connected():
            if wait:
                received += stream.read(1)
            while len(received) <= _MOST_BYTES and (waiting := stream.in_waiting):
                received += stream.read(waiting)
        if len(received) > _MOST_BYTES:
            flood = bytes(received[:80])
            received.clear()
            raise self.garbled(flood)

    @contextlib.contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except _PORT_FAILURES as error:
            raise self.error(f"the connection on {self.name} is lost ({error}). Check the cable and power.") from error


def open_port(
    request: Request, options: PortOptions, greet: Callable[[Port], T], rtscts: bool = False
) -> tuple[Port, T]:
    """The device's port, and what `greet` returned. The first device on a port opens it and calls `greet`."""

    def connect() -> tuple[_Wire, T]:
        wire = _Wire(_open_stream(request, options, rtscts))
        request.connections.cleanup.callback(_close, wire.stream)
        return wire, greet(Port(request.name, options.port, wire, request))

    wire, greeting = request.connections.shared(("port", options.port), connect)
    return Port(request.name, options.port, wire, request), greeting


@contextlib.contextmanager
def briefly_open(request: Request, options: PortOptions) -> Iterator[Port]:
    """A port that no device of the rig has open."""
    wire = _Wire(_open_stream(request, options, rtscts=False))
    try:
        yield Port(request.name, options.port, wire, request)
    finally:
        _close(wire.stream)


def described_ports() -> dict[str, str]:
    """What the system knows of each serial port, by its name. None of them is opened."""
    try:
        from serial.tools import list_ports
    except (ImportError, AttributeError):  # a system that cannot list its ports can still open one
        return {}
    described = {}
    for port in sorted(list_ports.comports()):
        words = [port.description.removesuffix(f" ({port.device})"), port.manufacturer]
        words += [f"USB {port.vid:04X}:{port.pid or 0:04X}" if port.vid else None, port.serial_number]
        described[port.device] = ", ".join(dict.fromkeys(str(word) for word in words if word and word != "n/a"))
    return described


def existing_ports() -> str:
    """A sentence that lists this computer's serial ports."""
    ports = [name + f" ({about})" * bool(about) for name, about in described_ports().items()]
    return f"The ports that exist are: {', '.join(ports)}." if ports else "This computer has no serial ports now."


def _open_stream(request: Request, options: PortOptions, rtscts: bool) -> Any:
    if options.port.startswith(EMULATED):
        emulators = request.connections.emulators
        if options.port not in emulators:
            remedy = suggest(options.port, list(emulators)) if emulators else "Add a [simulator] table."
            raise request.refusal(f"there is no emulator '{options.port}'. {remedy}")
        return emulators[options.port]()
    if owned := owned_port(request, options.port):
        return owned
    try:
        stream = serial.serial_for_url(
            options.port, options.baud, timeout=_READ_S, rtscts=rtscts, exclusive=True, do_not_open=True
        )
        if not options.port.lower().startswith("rfc2217://"):  # which refuses to have one
            stream.write_timeout = REPLY_S
        stream.open()
    except _PORT_FAILURES as error:
        raise DeviceError(
            request.name,
            f"cannot open the port {options.port} ({error}). Correct 'port' in the rig file, or close the program "
            f"that is using it. {existing_ports()}",
        ) from error
    return stream


def _close(stream: Any) -> None:
    with contextlib.suppress(_PORT_FAILURES):
        stream.close()
