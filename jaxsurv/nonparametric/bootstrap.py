"""An estimator on bootstrap samples, with its failures counted."""

from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from jaxsurv.arguments import whole_number
from jaxsurv.errors import ConvergenceError, DataError
from jaxsurv.nonparametric.records import Records
from jaxsurv.numerics.threads import one_blas_thread
from jaxsurv.remarks import warn

T = TypeVar("T")


def read_bootstrap(count: Any, seed: Any) -> tuple[int, int]:
    """The number of samples, which is 0 for none, and the seed."""
    if 0 < whole_number(count, "bootstrap") < 20:
        raise DataError(f"bootstrap must be 20 or more samples, or 0 for none; got {count}.")
    return int(count), whole_number(seed, "seed")


@one_blas_thread()
def bootstrap(estimator: Callable[[Records], T], samples: Iterable[Records]) -> list[T]:
    """The estimates that could be made. Any failure gives a warning, and over a tenth an error."""
    found, failures = [], []
    for sample in samples:
        try:
            found.append(estimator(sample))
        except (ConvergenceError, DataError) as error:
            failures.append(error)
    if failures:
        count = f"{len(failures)} of {len(failures) + len(found)} bootstrap samples"
        if len(failures) > len(found) / 9:
            raise ConvergenceError(f"{count} failed, so give bootstrap=0. The first: {failures[0]}")
        warn([f"{count} failed, and the intervals leave them out. The first: {failures[0]}"])
    return found
