"""Work on a Dask cluster, whose workers see the files under the same paths and run the same opt-scope."""

import functools
import threading
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from opt_scope.api.stored.inputs import read_channels
from opt_scope.api.stored.options import Recipe
from opt_scope.api.stored.result import Advance
from opt_scope.api.stored.slab_writer import SlabsHere, T
from opt_scope.errors import InputError, OptScopeError
from opt_scope.geometry import Geometry
from opt_scope.processing.grid import VolumeGrid
from opt_scope.processing.pipeline import prepare
from opt_scope.processing.projections import Projections
from opt_scope.processing.settings import Settings
from opt_scope.processing.volume import Slabs, reconstructed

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


def distribute(client: Any, work: Callable[..., Any], jobs: Sequence[tuple[Any, ...]]) -> Iterator[tuple[int, Any]]:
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


class SlabsOnWorkers(SlabsHere):
    """Each slab is made by a worker. Open files cannot travel, so each worker reads and corrects the views itself."""

    def __init__(self, client: Any, inputs: Sequence[Path]) -> None:
        self._client, self._inputs, self._token = client, [path.resolve() for path in inputs], uuid.uuid4().hex

    def run(
        self, views: Projections, grid: VolumeGrid, settings: Settings, work: Callable[[Slabs, range, Advance], T],
        advance: Advance,
    ) -> list[T]:  # fmt: skip
        source, starts = (
            (self._token, self._inputs, views.channel.name, views.all_poses(), grid, settings),
            grid.starts(),
        )
        outcomes = []
        for _, outcome in distribute(
            self._client, _work, [(*source, work, starts[n : n + 1]) for n in range(len(starts))]
        ):
            if isinstance(outcome, Exception):
                raise outcome
            outcomes.append(outcome)
            advance(len(outcomes) / len(starts))
        return outcomes


_analysing = threading.Lock()
_latest: dict[str, list[Projections]] = {}  # in a worker, by the job's token


def _work(
    token: str, inputs: list[Path], name: str, geometry: Geometry, grid: VolumeGrid, settings: Recipe,
    work: Callable[[Slabs, range, Advance], T], starts: range,
) -> T:  # fmt: skip
    """All slabs take the client's geometry, so that they join even where processors round differently."""
    with _analysing:
        if token not in _latest:
            _latest.clear()
            _latest[token] = prepare(read_channels(inputs, settings.inputs, settings.stitch), settings)
        (views,) = (one for one in _latest[token] if one.channel.name == name)
    return work(
        reconstructed(replace(views, geometry=geometry.select(views.numbers)), grid, settings),
        starts,
        lambda fraction: None,
    )
