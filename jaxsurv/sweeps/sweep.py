"""`sweep`: a simulation study."""

import contextlib
import os
from collections.abc import Callable, Generator, Mapping
from typing import Any

import numpy as np

from jaxsurv.arguments import check_level, choose, whole_number
from jaxsurv.batched.fit_arrays import REASONS
from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Ints, in_float64
from jaxsurv.numerics.cluster import Cluster
from jaxsurv.numerics.threads import Mapper, one_blas_thread, pipelined, serially
from jaxsurv.remarks import warn
from jaxsurv.results.progress import progress_bar
from jaxsurv.sweeps.callers import Caller
from jaxsurv.sweeps.checkpoint import Checkpoint
from jaxsurv.sweeps.results import Sweep
from jaxsurv.sweeps.routes import find_route
from jaxsurv.sweeps.rows import Rows
from jaxsurv.sweeps.settings import canonical, read_grid
from jaxsurv.sweeps.study import Batch, Route, Study, Work, batches_of
from jaxsurv.sweeps.table import read_truth, remarks, tabulate

Analysis = Callable[..., Any]


@in_float64
@one_blas_thread()
def sweep(
    simulate: Callable[..., Any],
    analyse: Analysis | Mapping[str, Analysis],
    grid: Any = None,
    replications: int = 1000,
    *,
    seed: int = 0,
    truth: Any = None,
    level: float = 0.95,
    batched: bool | None = None,
    batch_size: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    executor: object = None,
    progress: bool | None = None,
) -> Sweep:
    """Simulate and analyse many data sets in each setting; `.summary()` then judges the methods.

    Each function gets the settings that it names as arguments. One that is pure JAX is compiled
    and run in `vmap` batches, on every core and device; any other is called for each replication,
    as is one whose `fit_arrays`, `pseudo_arrays` or `gee_arrays` has flagged that data set.

    Args:
        simulate: `f(key, ...)`, which draws one data set from that random key alone.
        analyse: `f(data, ...)`, or a dict of those by method. It may also name a `key`. It returns
            a model, the result of `fit_arrays`, a frame like a model's summary, or a dict by term
            of an estimate, (estimate, se) or (estimate, se, lower, upper). If it raises a
            ValueError, RuntimeError or ArithmeticError, that replication is counted as failed;
            but a fault of the machine, such as a lack of memory, stops the sweep.
        grid: a dict of values, of which every combination is a setting; or a row for each setting,
            in a frame or a list of dicts.
        replications: data sets in each setting.
        seed: with a setting and a replication's number, it alone fixes the data set.
        truth: a dict by term, one number, or a function of the settings that gives either.
        level: of the intervals, where the analysis gives none of its own.
        batched: by default a kernel must first match a plain call. True skips that trial, and
            refuses a function that cannot be compiled. False compiles none.
        batch_size: replications in each task. It changes results only by rounding.
        checkpoint: a folder in which results are kept as they come. The same call then resumes,
            and one with more replications adds to them.
        executor: a Dask client, whose workers then take the tasks.
        progress: whether to show a bar; by default, in a terminal or notebook.

    >>> import jax, jaxsurv as js
    >>> def normal(key, n):
    ...     return jax.random.normal(key, (n,))
    >>> def mean(x, n):
    ...     return x.mean(), x.std(ddof=1) / n**0.5
    >>> found = js.sweep(normal, mean, {"n": [3, 300]}, truth=0)
    >>> found.summary()["coverage"].gt(90).tolist()
    [False, True]
    """
    settings, seed = read_grid(grid), whole_number(seed, "seed")
    replications, names = whole_number(replications, "replications", 1), list(settings[0])
    size = None if batch_size is None else whole_number(batch_size, "batch_size", 1)
    check_level(level)
    choose(batched, (None, True, False), "batched")
    simulator, analyses = Caller.of(simulate, "simulate", 1, names), _analyses(analyse, names)
    true = Caller.of(truth if callable(truth) else lambda: truth, "truth", 0, names)
    asked = {name for caller in (simulator, true, *analyses.values()) for name in caller.names}
    if unused := [name for name in names if name not in asked]:
        raise DataError(f"No function has an argument {unused[0]!r}, so that setting does nothing.")
    truths = [read_truth(true, setting) for setting in settings]
    study = Study(simulator, analyses, settings, seed, level)
    spread = None if executor is None else Cluster(executor).map
    routes = [find_route(study, k, replications, batched, size) for k in range(len(settings))]

    store, parts = None, [Rows.joined([])]
    if checkpoint is not None:
        definition = {"grid": list(map(canonical, settings)), "seed": seed, "level": float(level)}
        code = [caller.digest() for caller in (simulator, *analyses.values())]
        store = Checkpoint(checkpoint, definition | {"methods": list(analyses)}, code)
        parts = [(kept := store.read()).take(kept.replication < replications)]
        _refuse_changed(study, parts[0], routes, spread, store)
        warn(store.notes)
    done = [parts[0].replication[parts[0].setting == k] for k in range(len(settings))]
    batches = _batches([np.setdiff1d(np.arange(replications), each) for each in done], routes)

    with contextlib.ExitStack() as stack:
        advance = stack.enter_context(progress_bar(progress))("Sweep", replications * len(settings))
        advance(sum(len(np.unique(each)) for each in done))
        if store:
            stack.callback(store.flush)
        results = stack.enter_context(contextlib.closing(_results(study, batches, spread)))
        for batch, rows in zip(batches, results, strict=True):
            parts.append(rows)
            if store:
                store.add(rows)
            advance(len(batch.wanted))
    table = tabulate(Rows.joined(parts), settings, list(analyses), truths)
    warn(remarks(table, truths))
    return table


def _analyses(analyse: Any, names: list[str]) -> dict[str, Caller]:
    if not isinstance(analyse, Mapping):
        analyse = {
            getattr(analyse, "__name__", "<lambda>").replace("<lambda>", "analysis"): analyse
        }
    if not analyse or not all(isinstance(name, str) for name in analyse):
        raise DataError("analyse must be a function, or a dict of functions by their names.")
    return {k: Caller.of(f, f"The analysis {k!r}", 1, [*names, "key"]) for k, f in analyse.items()}


def _batches(wanted: list[Ints], routes: list[Route]) -> list[Batch]:
    every = (batch for k, route in enumerate(routes) for batch in batches_of(k, route, wanted[k]))
    return [batch._replace(turn=turn) for turn, batch in enumerate(every)]


def _results(
    study: Study, batches: list[Batch], spread: Mapper | None
) -> Generator[Rows, None, None]:
    """The user's Python need not be safe in threads, so only kernels run side by side."""
    if spread is not None:
        yield from spread(study.run, batches)
        return

    def by_kernels(begun: Batch | Work) -> Work:
        return study.by_kernels(study.drawn(begun) if isinstance(begun, Batch) else begun)

    if all(set(batch.route.analyses) == {None} for batch in batches):
        yield from map(study.run, batches)
        return
    begun = (x if x.route.simulator is not None else study.drawn(x) for x in batches)
    for work in pipelined(by_kernels, begun):
        with serially():
            rows = study.finished(work)
        yield rows


def _refuse_changed(
    study: Study, kept: Rows, routes: list[Route], spread: Mapper | None, store: Checkpoint
) -> None:
    """Redo a batch's worth of each setting's kept replications."""
    own = [np.unique(kept.replication[kept.setting == k])[: r.size] for k, r in enumerate(routes)]
    batches = _batches(own, routes)
    for batch, rows in zip(batches, _results(study, batches, spread), strict=True):
        chosen = (kept.setting == batch.setting) & np.isin(kept.replication, batch.wanted)
        # An earlier release may have kept as failed what a kernel now fits, or has redone.
        mended = kept.take(chosen & np.isin(kept.failure, list(filter(None, REASONS.values()))))
        if not rows.without(mended).agrees_with(kept.take(chosen)):
            raise DataError(
                f"The checkpoint {store.folder} is of another simulator or analysis: the setting "
                f"{study.settings[batch.setting]} now gives other results. Give another folder."
            )
