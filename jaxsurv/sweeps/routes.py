"""Which of a sweep's functions are compiled.

That a function can be traced does not show that it is pure: it may catch the tracer's error, or
look at a setting's type. So a kernel is used only if it gives what plain calls give at first.
"""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Array
from jaxsurv.numerics.devices import accelerated
from jaxsurv.remarks import warn
from jaxsurv.sweeps.callers import Caller
from jaxsurv.sweeps.settings import Setting
from jaxsurv.sweeps.stages import Stage, alike, form_of
from jaxsurv.sweeps.study import Batch, Route, Study, batches_of

# Replications in a batch: for plain tasks, for kernels that take them in turn, on a processor, and
# on an accelerator.
_PLAIN, _IN_TURN, _NARROW, _WIDE = 4, 8, 128, 2048
# Data sets of more numbers than this get narrower batches.
_NUMBERS = 2**11
_TRIALS = 4
_ROUNDING = 1e-6
_FROM_THE_KEY = "Draw from the key alone; for NumPy, `rng = jaxsurv.simulate.generator(key)`."


def find_route(
    study: Study, k: int, replications: int, batched: bool | None, size: int | None
) -> Route:
    """For the setting in place `k`. With `batched=True` the user vouches for the kernels."""
    setting, key = study.settings[k], study.keys(k, 0, 1)[0][0]

    def chosen(
        stage: Stage, caller: Caller, data: Any, what: str, agrees: Callable[[int], bool]
    ) -> int | None:
        if batched is False:
            return None
        before, reason = caller.stray_state(), ""
        for attempt, found in enumerate(stage.attempts(key, data, caller.own(setting))):
            if isinstance(found, str):
                reason = found
            elif (batched or agrees(attempt)) and caller.stray_state() == before:
                return attempt
        if batched:
            raise DataError(f"{what} is not pure JAX, so it cannot be batched. {reason}")
        return None

    data = _first_data(study, key, study.simulator.own(setting))
    numbers = sum(np.size(leaf) for leaf in jax.tree.leaves(data)) if form_of(data) else np.inf
    most = _WIDE if accelerated() else _NARROW
    width = size or int(np.clip(most * _NUMBERS // max(numbers, 1), 1, min(most, replications)))
    if size is None and batched is not False and _in_turn(study, key, data, setting):
        width = min(width, _IN_TURN)
    route = Route(None, (None,) * len(study.analyses), form_of(data), width)

    def trials(**changes: Any) -> list[Batch]:
        return batches_of(k, route._replace(**changes), np.arange(_TRIALS))

    def same_data(attempt: int) -> bool:
        batch = Batch(k, route._replace(simulator=attempt), 0, np.zeros(1, int))
        stacked, _ = study.data(batch, study.keys(k, 0, width)[0])
        return alike(jax.tree.map(lambda leaf: np.asarray(leaf)[0], stacked), data, _ROUNDING)

    found = chosen(study.simulating, study.simulator, None, "The simulator", same_data)
    route = route._replace(simulator=found)
    for m, (name, caller) in enumerate(study.analyses.items()):

        def using(attempt: int | None, m: int = m, route: Route = route) -> tuple[int | None, ...]:
            return (*route.analyses[:m], attempt, *route.analyses[m + 1 :])

        def same_answer(attempt: int, m: int = m) -> bool:
            pairs = zip(trials(analyses=using(attempt)), trials(analyses=using(None)), strict=True)
            return all(study.run(a, m).agrees_with(study.run(b, m)) for a, b in pairs)

        before = caller.stray_state()
        found = chosen(study.analysing[m], caller, data, f"The analysis {name!r}", same_answer)
        route = route._replace(analyses=using(found))
        if caller.stray_state() != before:
            warn([f"The analysis {name!r} has random numbers that no seed fixes. {_FROM_THE_KEY}"])
    return route if None not in route.analyses else route._replace(size=size or _PLAIN)


def _in_turn(study: Study, key: Array, data: Any, setting: Setting) -> bool:
    for stage, caller in zip(study.analysing, study.analyses.values(), strict=True):
        kernels = (
            x for x in stage.attempts(key, data, caller.own(setting)) if not isinstance(x, str)
        )
        if (first := next(kernels, None)) is not None and first.in_turn:
            return True
    return False


def _first_data(study: Study, key: Array, own: Setting) -> Any:
    before = study.simulator.stray_state()
    data, again = (study.simulating.function(key, None, own) for _ in range(2))
    if not alike(data, again) or study.simulator.stray_state() != before:
        raise DataError(
            f"The simulator can give two data sets for one key, whatever the seed. {_FROM_THE_KEY}"
        )
    return data
