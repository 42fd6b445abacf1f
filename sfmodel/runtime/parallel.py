"""Running one function on many clips: on this machine's cores, or on a Dask cluster."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any, TypeVar

import joblib
from joblib.parallel import LokyBackend
from tqdm import tqdm

from sfmodel.runtime.compute import thread_count
from sfmodel.runtime.errors import InputError, check_number, describe

T = TypeVar("T")
Result = TypeVar("Result")


def each(
    function: Callable[[T], Result],
    items: Sequence[T],
    *,
    jobs: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> Iterator[Result]:
    """Yield `function(item)` in order, from `jobs` processes (one a core) or from a scheduler's workers."""
    if jobs is not None:
        check_number("jobs", jobs, 1, 256, whole=True)
    with ExitStack() as stack:
        if scheduler:
            _connect(scheduler, stack)
        workers = -1 if scheduler else max(1, min(jobs or thread_count(), len(items)))
        options: dict[str, Any] = {}
        if workers > 1:  # they share the threads, where each would take OMP_NUM_THREADS for its own
            options["backend"] = LokyBackend(inner_max_num_threads=max(1, thread_count() // workers))

        def results() -> Iterator[Result]:
            # The first item runs here and compiles the kernels, so that the workers need not all do so.
            local = 0 if scheduler else 1
            yield from map(function, items[:local])
            pool = joblib.Parallel(workers, return_as="generator", batch_size=1, **options)
            yield from pool(joblib.delayed(function)(item) for item in items[local:])

        yield from tqdm(results(), total=len(items), unit="clip", leave=False, disable=not progress)


def _connect(scheduler: str, stack: ExitStack) -> None:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError('A cluster needs Dask: run pip install ".[cluster]" in the checkout.') from error
    try:
        stack.enter_context(Client(scheduler, timeout=5))
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler} ({describe(error)}): "
            "start one with `dask scheduler`, and give the address that it prints."
        ) from error
    stack.enter_context(joblib.parallel_config(backend="dask"))
