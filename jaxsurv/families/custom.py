"""A user's own hazard."""

import collections
import dataclasses
import functools
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxsurv.arguments import read_breaks
from jaxsurv.errors import DataError
from jaxsurv.families import integrated
from jaxsurv.families.effects import under_effect
from jaxsurv.families.programs import fingerprint
from jaxsurv.families.protocol import Baseline, Centred, Curve, EventSample, Family
from jaxsurv.families.starts import starting_values
from jaxsurv.numerics.arrays import Array, Floats
from jaxsurv.numerics.kernels import compiled
from jaxsurv.numerics.maximise.matching import follow, whitener

# Before exp(-200), or where H is below 1e-280, a formula in t underflows. A power law stands in.
_EARLIEST = -200.0
_TINY = 1e-280
# A formula that subtracts may come out this far below 0.
_ROUNDING = 1e-12
_PROBES = 64
# A change of the scaled parameters that leaves a special case, and keeps the hazard sound.
_NUDGE = 0.1
# JAX sorts the keys of a plain dict.
_Ordered = collections.OrderedDict


@dataclasses.dataclass(frozen=True, eq=False)
class Custom(Family):
    """A hazard given by one pure function, written with `jax.numpy`.

    The function is `f(params, t)`, or `f(params, t, x)` to receive the covariates: `x` holds one
    row of the formula's terms, without the intercept. It is called with one time `t` at once.

    Args:
        params: a dict of unconstrained parameters with rough values, a list of their names, or
            any pytree. The values need not suit the data's unit of time.
        cumulative_hazard: H(t), which must rise from 0.
        log_hazard: log h(t). Given alone, it is integrated numerically.
        breaks: times at which the hazard jumps or has a corner. Integrals are cut there.

    >>> import jax.numpy as jnp
    >>> Custom(["a", "b"], lambda p, t: jnp.exp(p["a"]) * t ** jnp.exp(p["b"]))
    Custom(a, b)
    """

    params: Any
    cumulative_hazard: Callable[..., Array] | None = None
    log_hazard: Callable[..., Array] | None = None
    breaks: Sequence[float] = dataclasses.field(default=(), kw_only=True)

    def __post_init__(self) -> None:
        functions = [f for f in (self.cumulative_hazard, self.log_hazard) if f is not None]
        if not functions or not all(map(callable, functions)):
            raise DataError("Custom needs a function: give cumulative_hazard= or log_hazard=.")
        if len({_takes_covariates(function) for function in functions}) > 1:
            raise DataError("Give cumulative_hazard and log_hazard the same arguments.")
        object.__setattr__(self, "params", _read_params(self.params))
        object.__setattr__(self, "breaks", read_breaks(self.breaks))

    def __repr__(self) -> str:
        names = self._names
        return f"Custom({', '.join(names) if len(names) <= 6 else f'{len(names)} parameters'})"

    @property
    def effects(self) -> tuple[str, ...]:
        function = self.cumulative_hazard or self.log_hazard
        return ("own",) if _takes_covariates(function) else super().effects

    @property
    def size(self) -> int:
        return sum(leaf.size for leaf in jax.tree.leaves(self.params))

    def baseline(self, sample: EventSample) -> Baseline:
        """Move the values to the crude Weibull if they are far from it, and scale them."""
        plain = _Unscaled(self).baseline(sample)
        x, covariates = _probes(sample, self)
        origin = starting_values(
            lambda values, at: _at_probes(plain, values, at, covariates), plain.origin, x, sample
        )
        if origin is None:
            raise DataError(
                f"{self} is not finite, positive and rising at the data's times. Check the "
                "function, and keep parameters in range by taking their exponentials inside it."
            )
        _refuse_inconsistent(plain, origin, x, covariates)
        basis = whitener(np.asarray(_at_probes(plain, origin, x, covariates)[1]))
        return dataclasses.replace(plain, origin=origin, basis=basis, allowed=1e-9)

    def _unflatten(self, values: Array) -> Any:
        """The pytree of the parameters in the vector `values`."""
        leaves, structure = jax.tree.flatten(self.params)
        ends = np.cumsum([leaf.size for leaf in leaves])
        pairs = zip(leaves, ends, strict=True)
        parts = [values[end - leaf.size : end].reshape(leaf.shape) for leaf, end in pairs]
        return jax.tree.unflatten(structure, parts)

    @functools.cached_property
    def _names(self) -> tuple[str, ...]:
        return tuple(
            (jax.tree_util.keystr(path, simple=True, separator=".") or "params")
            + (str(list(index)).replace(" ", "") if index else "")
            for path, leaf in jax.tree.leaves_with_path(self.params)
            for index in np.ndindex(leaf.shape)
        )


@dataclasses.dataclass(frozen=True, repr=False)
class _Unscaled(Family):
    """A custom family in its own parameters, from its own values."""

    custom: Custom

    def __repr__(self) -> str:
        return repr(self.custom)

    @property
    def effects(self) -> tuple[str, ...]:
        return self.custom.effects

    def baseline(self, sample: EventSample) -> "CustomBaseline":
        custom = self.custom
        origin = np.concatenate([leaf.ravel() for leaf in jax.tree.leaves(custom.params)])
        static = _traced(custom, len(sample.covariates)), 0, 1e-4
        span = np.array([sample.log_times[0], sample.centre, sample.log_end])
        breaks = np.log(np.array(custom.breaks))
        return CustomBaseline(origin, np.ones(len(origin)), span, breaks, None, *static)


def unscaled(family: Family) -> Family:
    """The family as a user's own optimiser should see it: with a custom one's values untouched."""
    return _Unscaled(family) if isinstance(family, Custom) else family


@dataclasses.dataclass(frozen=True)
class _Program:
    """Families that compute alike share their kernels. One whose constants changed does not."""

    custom: Custom = dataclasses.field(compare=False)
    key: tuple[Any, ...]


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class CustomBaseline(Centred):
    """A custom hazard, made safe at the extreme times that integrals in log time reach."""

    span: Array  # log times of the first event, a typical one, and the end of follow-up
    log_breaks: Array
    covariates: Array | None  # [terms, ...], for a function that takes them
    program: _Program = dataclasses.field(metadata={"static": True})
    level: int = dataclasses.field(metadata={"static": True})  # of the integration
    allowed: float = dataclasses.field(metadata={"static": True})

    may_fall: ClassVar[bool] = True

    @property
    def custom(self) -> Custom:
        """The family."""
        return self.program.custom

    @property
    def names(self) -> tuple[str, ...]:
        return self.custom._names

    @property
    def shapes(self) -> tuple[str, ...]:
        return self.names

    @property
    def cost(self) -> int:
        return 8 if self.tolerance else 1

    @property
    def tolerance(self) -> float:
        return self.allowed if self.custom.cumulative_hazard is None else 0.0

    def refined(self) -> Baseline:
        return dataclasses.replace(self, level=self.level + bool(self.tolerance))

    def over(self, first: Array, last: Array) -> Baseline:
        return dataclasses.replace(self, span=jnp.stack([first, (first + last) / 2, last]))

    @property
    def continuous(self) -> bool:
        return not self.custom.breaks

    def breaks(self) -> Floats:
        return self.log_breaks

    def given(self, covariates: Array) -> Baseline:
        return dataclasses.replace(self, covariates=covariates)

    def pytree(self, reported: Array) -> Any:
        """Reported parameters in the form in which the user gave them."""
        tree = self.custom._unflatten(reported)
        return dict(tree) if isinstance(tree, _Ordered) else tree

    def vector(self, tree: Any) -> Array:
        """The inverse of `pytree`."""
        if isinstance(self.custom.params, _Ordered):
            tree = [tree[key] for key in self.custom.params]
        return jnp.concatenate([leaf.ravel() for leaf in jax.tree.leaves(tree)])

    def log_cumulative_hazard(self, params: Array, log_time: Array) -> Array:
        return self.curve(params, log_time).log_cumulative

    def slope(self, params: Array, log_time: Array) -> Array:
        return self.curve(params, log_time).slope

    def absorbs(self, effect: str) -> bool:
        # Starting values are often a special case, such as an exponential, that absorbs any factor.
        nudge = np.cos(np.arange(1.0, len(self.origin) + 1))
        away = np.asarray(self.basis @ nudge if self.basis.ndim > 1 else self.basis * nudge)
        generic = self.origin + _NUDGE * away / max(np.abs(away).max(), 1)
        return bool(np.isfinite(_moved(self, generic, effect, 0.5)).all())

    def moved(self, reported: Array, effect: str, predictor: Array) -> Array:
        return _moved(self, reported, effect, predictor)

    def curve(self, params: Array, log_time: Array) -> Curve:
        """What does not depend on the time is computed only once."""
        reported, covariates = self.report(params), self.covariates
        function = self._one
        for axis in range(log_time.ndim):  # from the last, which covariates vary along
            varies = axis == 0 and covariates is not None and covariates.ndim > 1
            function = jax.vmap(
                function, (1 if reported.ndim > 1 else None, 0, 1 if varies else None)
            )
        return Curve(*function(reported, log_time, covariates))

    def _one(self, reported: Array, x: Array, covariates: Array | None) -> tuple[Array, Array]:
        custom, extra = self.custom, () if covariates is None else (covariates,)

        def call(function: Any, values: Array, x: Array) -> Array:
            return jnp.reshape(function(custom._unflatten(values), jnp.exp(x), *extra), ())

        if custom.cumulative_hazard is None:
            log_rate = functools.partial(call, custom.log_hazard, reported)
            return integrated.curve(log_rate, x, self.span, self.log_breaks, self.level)

        at = jnp.where(x < _EARLIEST, _EARLIEST, x)
        size = call(custom.cumulative_hazard, *jax.lax.stop_gradient((reported, at)))
        vanishes = (size >= 0) & (size < _TINY)
        # There the function may have no derivative, so it is evaluated elsewhere.
        safe = jnp.where(vanishes, self.span[2], at)
        # The derivatives of a logarithm are powers of 1 / H, which overflow unless H is near 1.
        unit = jnp.where((size >= _TINY) & (size < 1e-20), size, 1)
        log_cumulative, slope = jax.jvp(
            lambda x: jnp.log(call(custom.cumulative_hazard, reported, x) * (1 / unit)),
            (safe,),
            (jnp.ones_like(safe),),
        )
        log_cumulative += jnp.log(unit) + jnp.where(x < at, slope, 0) * (x - at)
        return (
            jnp.where(vanishes, np.log(_TINY) + jnp.minimum(x - self.span[1], 0), log_cumulative),
            # A negative H has fallen from 0, though the slope of its logarithm would not show it.
            jnp.where(vanishes, 1.0, jnp.where(size < -_ROUNDING, -1.0, slope)),
        )


def _unit(baseline: CustomBaseline, values: Array) -> CustomBaseline:
    return dataclasses.replace(baseline, origin=jnp.zeros_like(values), basis=jnp.ones_like(values))


@compiled()
def _at_probes(
    baseline: CustomBaseline, values: Array, x: Array, covariates: Array | None
) -> tuple[Array, Array, Array]:
    """log H [probes] at reported `values`, NaN where it vanishes or falls; gradient; slope."""
    unit = dataclasses.replace(_unit(baseline, values), covariates=covariates)
    found, slope = unit.curve(values, x)
    jacobian = jax.jacfwd(unit.log_cumulative_hazard)(values, x)
    return jnp.where((found > np.log(_TINY)) & (slope >= 0), found, jnp.nan), jacobian, slope


@compiled(2)
def _moved(baseline: CustomBaseline, reported: Array, effect: str, predictor: Array) -> Array:
    """The member of the family that equals this one under the effect, or NaN if there is none."""
    unit, x = _unit(baseline, reported), jnp.linspace(baseline.span[0], baseline.span[2], _PROBES)

    def gap(values: Array, share: Array) -> Array:
        # Times move with an accelerated hazard, so that both sides stay moderate.
        at = x + share * predictor if effect == "aft" else x
        target = unit.log_cumulative_hazard(reported, x)
        target = target if effect == "aft" else under_effect(effect, target, share * predictor)
        return unit.log_cumulative_hazard(values, at) - target

    return follow(gap, reported, max(1e-8, 100 * baseline.tolerance))


def _probes(sample: EventSample, custom: Custom) -> tuple[Floats, Floats | None]:
    """Log times that are spread like the events, and covariates to go with them."""
    levels = np.linspace(0, sample.counts.sum(), _PROBES - 1)
    x = np.append(np.interp(levels, np.cumsum(sample.counts), sample.log_times), sample.log_end)
    rows = np.linspace(0, sample.covariates.shape[1] - 1, 4 * _PROBES).astype(int)
    if custom.effects == ("own",):
        return np.tile(x, 4), sample.covariates[:, rows]
    return x, None


def _takes_covariates(function: Any) -> bool:
    signature = inspect.signature(function)
    for count in (2, 3):
        try:
            signature.bind(*range(count))
        except TypeError:
            continue
        return count == 3
    raise DataError(f"A custom hazard must be f(params, t) or f(params, t, x), not f{signature}.")


def _read_params(params: Any) -> Any:
    """A pytree of float64 arrays. A dict keeps its order."""
    if isinstance(params, list | tuple) and all(isinstance(name, str) for name in params):
        params = dict.fromkeys(params, 0.0)
    if type(params) is dict or (isinstance(params, Mapping) and jax.tree_util.all_leaves([params])):
        params = _Ordered(params)
    try:
        params = jax.tree.map(lambda leaf: np.array(leaf, float), params)
        values = np.concatenate([leaf.ravel() for leaf in jax.tree.leaves(params)])
    except (TypeError, ValueError):
        values = np.zeros(0)
    if not len(values) or not np.isfinite(values).all():
        raise DataError(
            'Custom params must be finite numbers, as in {"log_rate": 0.0}, or a list of names.'
        )
    return params


def _traced(custom: Custom, terms: int) -> _Program:
    """With what its functions compute now. They must be traceable."""
    extra, programs = (np.zeros(terms),) if custom.effects == ("own",) else (), []
    for function in filter(None, (custom.cumulative_hazard, custom.log_hazard)):
        try:
            anew = jax.make_jaxpr(functools.partial(function), return_shape=True)
            program, result = anew(custom.params, np.ones(()), *extra)
            shape = result.shape
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise DataError(
                f"The function of {custom} failed with {type(error).__name__}: "
                f"{str(error).strip().splitlines()[0]} Write it with jax.numpy, with jnp.where "
                "in place of `if`, and use only the parameters that are listed."
            ) from error
        if np.prod(shape) != 1:
            raise DataError(f"The function of {custom} must give one number, not shape {shape}.")
        programs.append(program)
    form = str(jax.tree.structure(custom.params)), custom._names, custom.breaks, custom.effects
    return _Program(custom, (fingerprint(programs), custom.cumulative_hazard is None, *form))


def _refuse_inconsistent(
    baseline: CustomBaseline, values: Floats, x: Floats, covariates: Floats | None
) -> None:
    """Catch the common slips in a cumulative hazard that was integrated on paper."""
    custom = baseline.custom
    if custom.cumulative_hazard is None:
        return
    early, earlier, later = (
        np.asarray(_at_probes(baseline, values, at, covariates)[0])
        for at in (0 * x + _EARLIEST / 2, 0 * x + _EARLIEST, x)
    )
    if ((earlier > later.min() - 20) & (early - earlier < 1e-6)).any():
        raise DataError(f"The cumulative hazard of {custom} must start from H(0) = 0; it does not.")
    if custom.log_hazard is not None:
        alone = dataclasses.replace(custom, cumulative_hazard=None)
        integral = dataclasses.replace(
            baseline, program=_Program(alone, (*baseline.program.key, "alone")), level=2
        )
        if not np.abs(_at_probes(integral, values, x, covariates)[0] - later).max() < 1e-4:
            raise DataError(
                f"The cumulative hazard of {custom} is not the integral of its hazard. Mend one, "
                "give breaks= if the hazard jumps, or leave one of the two out."
            )
