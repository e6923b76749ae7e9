"""Work on a Dask cluster, whose workers see the files under the same paths and run the same opt-scope."""

import functools
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from opt_scope.api.inputs import prepare
from opt_scope.api.results import Progress, ResultWriter
from opt_scope.api.streaming import Advance, stream, value_range
from opt_scope.errors import InputError, OptScopeError
from opt_scope.geometry import Geometry
from opt_scope.processing.pipeline import Analysis, analyse
from opt_scope.processing.sections import Sections
from opt_scope.processing.settings import Settings
from opt_scope.processing.volume import Reconstructed
from opt_scope.storage.channel import Channel
from opt_scope.storage.volume_layout import Scale, VolumeWriter

_PATIENCE_S = 30


@contextmanager
def connected(address: str) -> Iterator[Any]:
    """A Dask client, once the scheduler at `address` has a worker."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError("--scheduler needs Dask. Install opt-scope with its extra: opt-scope[cluster].") from error
    try:
        client = Client(address, timeout=_PATIENCE_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Give the address that `dask scheduler` prints."
        ) from error
    with client:
        try:
            client.wait_for_workers(1, timeout=_PATIENCE_S)
        except TimeoutError as error:
            raise OptScopeError(f"The scheduler has no worker. Start one with: dask worker {address}") from error
        yield client


def spread(client: Any, work: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
    """(index, `work(*job)`) for each job as it ends, or (index, error). The jobs of a lost worker are done again."""
    from distributed import KilledWorker, as_completed

    # Bound into a function, the arguments are not searched for Dask's own keys and tasks.
    waiting = {client.submit(functools.partial(work, *job), pure=False): index for index, job in enumerate(jobs)}
    try:
        for future in as_completed(list(waiting), loop=client.loop):
            try:
                outcome = future.result()
            except KilledWorker:
                outcome = OptScopeError(
                    "Every worker that took this job died. Give them more memory, or lower --memory."
                )
            except Exception as error:
                outcome = error
            yield waiting.pop(future), outcome
            future.release()
    finally:
        client.cancel(list(waiting))


@dataclass(frozen=True, eq=False)
class _Job:
    """One reconstruction. Open files cannot travel, so each worker reads and corrects the views for itself."""

    inputs: list[Path]
    settings: Settings
    token: str = field(default_factory=lambda: uuid.uuid4().hex)


class SpreadWriter(ResultWriter):
    """A ResultWriter whose slabs are made and written by workers. Only OME-Zarr can take them."""

    def __init__(
        self,
        folder: Path,
        channels: Sequence[Channel],
        settings: Settings,
        progress: Progress | None,
        client: Any,
        inputs: Sequence[Path],
    ) -> None:
        super().__init__(folder, {channel.name: channel.mode for channel in channels}, settings, progress)
        self._client, self._job = client, _Job([path.resolve() for path in inputs], settings)

    def _measure(self, analysis: Analysis, advance: Advance) -> tuple[float, float]:
        lows, highs = zip(*self._each_slab(_range_of_slab, analysis, advance), strict=True)
        return min(lows), max(highs)

    def _write(self, analysis: Analysis, volume: VolumeWriter, scale: Scale | None, advance: Advance) -> Sections:
        sections = Sections(self._layout.shape)
        for part in self._each_slab(_write_slab, analysis, advance, volume, scale):
            sections.merge(part)
        return sections

    def _each_slab(self, work: Callable[..., Any], analysis: Analysis, advance: Advance, *more: Any) -> Iterator[Any]:
        channel, starts = (
            self._names.index(analysis.channel.name),
            range(0, self._layout.shape[0], self._layout.thickness),
        )
        jobs = [(self._job, channel, analysis.geometry, starts[n : n + 1], *more) for n in range(len(starts))]
        for done, (_, outcome) in enumerate(spread(self._client, work, jobs), 1):
            if isinstance(outcome, Exception):
                raise outcome
            yield outcome
            advance(done / len(jobs))


_analysing = threading.Lock()
_latest: dict[str, list[Analysis]] = {}  # in a worker, by the job's token


def _slabs(job: _Job, channel: int, geometry: Geometry) -> Reconstructed:
    """All slabs take the client's geometry, so that they join even where processors round differently."""
    with _analysing:
        if job.token not in _latest:
            _latest.clear()
            _latest[job.token] = analyse(*prepare(job.inputs, settings=job.settings))
        return Reconstructed(replace(_latest[job.token][channel], geometry=geometry), job.settings)


def _range_of_slab(job: _Job, channel: int, geometry: Geometry, starts: range) -> tuple[float, float]:
    return value_range(_slabs(job, channel, geometry), starts, lambda fraction: None)


def _write_slab(
    job: _Job, channel: int, geometry: Geometry, starts: range, volume: VolumeWriter, scale: Scale | None
) -> Sections:
    return stream(_slabs(job, channel, geometry), starts, volume, channel, scale, lambda fraction: None)
