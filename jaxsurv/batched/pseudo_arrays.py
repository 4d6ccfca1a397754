"""`pseudo_arrays`: jackknife pseudo-values as a pure JAX function."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.batched.fit_arrays import ArrayFit
from jaxsurv.batched.jackknife import Wanted, jackknife
from jaxsurv.errors import DataError
from jaxsurv.numerics.arrays import Array, is_traced, is_tracing, namespace, traceable
from jaxsurv.numerics.devices import accelerated
from jaxsurv.numerics.maximise.newton import Status
from jaxsurv.numerics.verdicts import announce
from jaxsurv.pseudovalues.of_models import is_unstable
from jaxsurv.pseudovalues.pseudo import pseudo, read_estimands
from jaxsurv.remarks import collecting, warn


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class ArrayValues:
    """A pytree of pseudo-values. In a batch, those that are flagged are all NaN."""

    values: Array  # [rows, times]; NaN in a row whose weight is 0
    estimate: Array  # [times]
    weights: Array  # [rows], those of the fit
    status: Array
    times: tuple[float, ...] = dataclasses.field(metadata={"static": True})
    estimand: str = dataclasses.field(metadata={"static": True})

    @property
    def converged(self) -> Array:
        """Whether there are values."""
        return self.status == Status.CONVERGED

    @property
    def unstable(self) -> Array:
        """Whether single subjects move the fit so far that `pseudo` would warn."""
        values = namespace(self.values).where(self.weights[..., None] > 0, self.values, 0)
        return is_unstable(values, self.weights, self.estimate).any(axis=-1)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.array(self.values, dtype)


@traceable
def pseudo_arrays(
    fit: ArrayFit, times: Any, estimand: str = "cif", *, cause: object = None
) -> ArrayValues:
    """The values of `pseudo`, computed so that `jit`, `vmap` and `sweep` take it.

    Traced, it refits without each subject, at a cost of n squared, and flags a data set in which
    it cannot vouch for every refit. Called on one data set, it is `pseudo`.

    Args:
        fit: the result of `fit_arrays`, for subjects who all enter at one time.
        times: one or several, which must not be traced.
        estimand: one of those of `pseudo`.
        cause: of "cif" and "rmtl" among competing risks; by default the one coded 1.

    >>> import jaxsurv as js
    >>> outcome = js.IllnessDeath("left", "right", "ill", "time", "died")
    >>> fitted = js.fit_arrays(js.datasets.load("cav"), outcome, js.Spline(df=2))
    >>> js.pseudo_arrays(fitted, 5).values[:2, 0].round(2).tolist()
    [1.85, 2.39]
    """
    if not isinstance(fit, ArrayFit) or (source := fit._given) is None:
        raise DataError(
            "pseudo_arrays needs the result of fit_arrays for individual records, as it was "
            "returned. For that of fit, use pseudo."
        )
    if is_traced(times) or not isinstance(estimand, str):
        raise DataError("pseudo_arrays takes one estimand, and times that are not traced.")
    if np.ndim(fit.status):
        raise DataError("This is a batch of fits; take its pseudo-values under jax.vmap.")
    request = source.request
    if getattr(request.outcome, "cutoff", None) is not None:
        raise DataError(
            "Under right truncation, regression on pseudo-values is biased; give no cutoff."
        )
    _, k, at = read_estimands(request.transitions, estimand, cause, None, times, 0.0)
    labels = tuple(at.tolist())

    if not is_tracing():
        with collecting(notes := list[str]()):
            model = source.ordinary_fit()
        warn(notes * (not fit.converged))  # otherwise `fit_arrays` gave them
        found = pseudo(model, at, estimand, cause=cause, progress=False)
        if found._valid_for is not None:
            raise DataError(
                "Not everyone enters at one time, so the values hold only for the covariates of "
                "the hazards, which gee_arrays cannot check. Use risk_regression."
            )
        arrays = found.values.to_numpy(), found._estimates.to_numpy()[0], found._weights
        return ArrayValues(*arrays, np.array(int(Status.CONVERGED)), labels, estimand)

    status = fit.status
    if source.maximum is None:
        refitted, source = source.traced_fit()
        status = refitted.status
    records, wanted = source.records()[0], Wanted(((estimand, k),), labels)
    fitted = source.recipes(), records, source.maximum, status == Status.CONVERGED
    estimate, values, sound = jackknife(request.kinds, wanted, not accelerated(), *fitted)
    announce(status := jnp.where((status == Status.CONVERGED) & ~sound, Status.FLAGGED, status))
    values, estimate = (jnp.where(sound, each, jnp.nan) for each in (values, estimate))
    traced = ArrayValues(values, estimate, records.weights, status, labels, estimand)
    # A kernel cannot warn, so a sweep redoes these too, for the sake of the note.
    announce(jnp.where(traced.unstable, Status.FLAGGED, Status.CONVERGED))
    return traced
