"""A simulated camera that runs by itself. A frame is computed only when it is fetched."""

import math

import numpy as np

from opt_scope.devices.interfaces import Stream, Streamed
from opt_scope.simulators.bench import SimulatedBench
from opt_scope.simulators.timing import TimingSettings

READOUT_S = TimingSettings().readout_ms / 1000  # unless the scenario has another


class SimulatedStream(Stream):
    def __init__(self, bench: SimulatedBench, exposure_ms: float, triggered: bool) -> None:
        timing = self._timing = bench.scenario.timing
        self._bench, self._exposure_ms = bench, exposure_ms
        self._triggered = triggered and not timing.ignores_triggers
        overlaps = timing.overlaps and not self._triggered
        self._busy_s = (max(exposure_ms, timing.readout_ms) if overlaps else exposure_ms + timing.readout_ms) / 1000
        self._arrives_after_s = (exposure_ms + timing.readout_ms + timing.transfer_ms) / 1000
        self._ready_s = bench.clock.now() + timing.start_ms / 1000
        self._starts_s: list[float] = []  # of the exposures whose frames have arrived
        self._pulse = self._number = self._dropped = 0
        self._random = np.random.default_rng([bench.scenario.seed, bench.frames_taken, 12])

    def next_frame(self) -> Streamed | None:
        bench, faults = self._bench, self._bench.scenario.faults
        while (start_s := self._next_start_s()) + self._arrives_after_s <= bench.clock.now():
            self._starts_s.append(start_s)
            self._ready_s = start_s + self._busy_s
            self._pulse += 1
        while len(self._starts_s) > self._number + faults.buffer_frames:
            self._number += faults.buffer_frames
        while (number := self._number) < len(self._starts_s):
            self._number += 1
            frame = bench.frame_at(self._starts_s[number], self._exposure_ms)
            if bench.frames_taken - 1 not in faults.dropped_frames:
                hidden = self._dropped * (self._timing.numbered_by == "computer")
                return Streamed(frame, number - hidden, self._stamp_s(number))
            self._dropped += 1
        return None

    def _next_start_s(self) -> float:
        """A pulse that comes while the camera is busy is ignored."""
        if not self._triggered:
            return self._ready_s
        for pulse_deg in self._bench.triggers_deg[self._pulse :]:
            if (pulse_s := self._bench.rotation.passes_at_s(pulse_deg)) >= self._ready_s:
                return pulse_s
            self._pulse += 1
        return math.inf

    def _stamp_s(self, number: int) -> float:
        after_s = {
            "exposure": self._exposure_ms / 2000,
            "arrival": self._arrives_after_s,
            "from-first-frame": -self._starts_s[0],
        }[self._timing.stamps]
        jitter_s = self._random.normal(0, self._bench.scenario.faults.timing_jitter_ms) / 1000
        return self._starts_s[number] + after_s + jitter_s
