"""How long each channel's lamp has shone on the specimen, and how long it still may."""

import contextlib
import math
from collections.abc import Iterator

from opt_scope.clock import Clock


class Dose:
    """For one scan folder. `spent_s` is by channel, and is added to as each lamp goes off."""

    def __init__(self, clock: Clock, spent_s: dict[str, float] | None = None) -> None:
        self._clock = clock
        self._spent_s = {} if spent_s is None else spent_s
        self._lit: tuple[str, float] | None = None  # a channel, and since when
        self._in_view = True
        self.limits_s: dict[str, float] = {}

    def lamp_on(self, channel: str) -> None:
        self.lamp_off()
        if self._in_view:
            self._lit = (channel, self._clock.now())

    def lamp_off(self) -> None:
        self._spent_s.update(self.spent_s())
        self._lit = None

    @contextlib.contextmanager
    def specimen_out(self) -> Iterator[None]:
        """The light of a flat or a background does not reach it."""
        self.lamp_off()
        self._in_view = False
        try:
            yield
        finally:
            self._in_view = True

    def spent_s(self) -> dict[str, float]:
        if not self._lit:
            return dict(self._spent_s)
        channel, since_s = self._lit
        return self._spent_s | {channel: self._spent_s.get(channel, 0.0) + self._clock.now() - since_s}

    def left_s(self, channel: str) -> float:
        if not self._in_view:
            return math.inf
        return self.limits_s.get(channel, math.inf) - self.spent_s().get(channel, 0.0)
