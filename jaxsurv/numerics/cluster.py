"""Tasks on the workers of a Dask cluster."""

import collections
import itertools
import pickle
import sys
import threading
import uuid
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import in_float64
from jaxsurv.remarks import filtering

S = TypeVar("S")
T = TypeVar("T")

# Tasks sent ahead of the one that is waited for. It bounds the scheduler's memory.
_AHEAD = 4096
# On a worker, the functions of the last few calls, by token. Each holds its compiled kernels.
_LOADED: dict[str, Callable[[Any], Any]] = {}
_KEPT = 2
_LOCK = threading.Lock()


class Cluster:
    """The workers behind a `dask.distributed.Client`."""

    def __init__(self, client: Any) -> None:
        distributed = sys.modules.get("distributed")
        if distributed is None or not isinstance(client, distributed.Client):
            raise DataError(
                f"executor must be a dask.distributed.Client, not a {type(client).__name__}. "
                'Dask comes with the extra "jaxsurv[dask]".'
            )
        self.client = client

    def map(self, function: Callable[[S], T], tasks: Iterable[S]) -> Iterator[T]:
        """Yield results in order. Each worker gets `function`, with all that it holds, once.

        Results must be on the host: a JAX array would be unpickled outside 64-bit mode.
        """
        import cloudpickle

        try:
            payload = cloudpickle.dumps(function)
        except (pickle.PicklingError, TypeError) as error:
            raise DataError(f"The work cannot be sent to the cluster: {error}.") from error
        # As a task it stays with the scheduler. Scattered, it would be lost with a worker.
        with filtering("ignore", Warning, "Sending large graph"):
            shared = self.client.submit(bytes, payload, pure=False)
        token = uuid.uuid4().hex
        futures = (self.client.submit(_run, token, shared, task, pure=False) for task in tasks)
        waiting = collections.deque(itertools.islice(futures, _AHEAD))
        try:
            while waiting:
                yield waiting[0].result()
                waiting.popleft()
                waiting.extend(itertools.islice(futures, 1))
        finally:
            if waiting and self.client.status == "running":
                self.client.cancel(list(waiting))


@in_float64
def _run(token: str, payload: bytes, task: Any) -> Any:
    with _LOCK:
        if token not in _LOADED:
            _LOADED[token] = pickle.loads(payload)
            for old in list(_LOADED)[:-_KEPT]:
                del _LOADED[old]
        function = _LOADED[token]
    return function(task)
