"""The illness-death likelihood of Johansen et al. (2021), with delayed entry.

With S(u) = exp(-H01(u) - H02(u)), a subject followed to t, with d = 1 for a death, took one of
two paths:

    stayed healthy    S(t) h02(t)^d
    fell ill          integral of S(u) h01(u) exp(H12(u) - H12(t)) h12(t)^d du

Trajectories 1 and 4 (exact onset) have the second path's integrand at the onset. Trajectories 3
and 6 (onset between visits) have its integral over (left, right]. Trajectories 2 and 5 (never
seen ill) have both paths, the integral running over (left, t]. Delayed entry divides by S(entry).

If the hazard of death after illness runs on the time since the onset, the second path is

    fell ill          integral of S(u) h01(u) exp(-H12(t - u)) h12(t - u)^d du

which may be singular at both ends. It is taken in y = log(u / (t - u)), and the first in log u.

Someone who is ill at entry contributes exp(H12(entry) - H12(t)) h12(t)^d alone.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxsurv.families.hazards import Hazard, Hazards
from jaxsurv.likelihoods.illness_death.onset_rules import OWN, OwnPanels
from jaxsurv.numerics.arrays import Array, Bools, Floats, namespace

# States: 0 healthy, 1 ill, 2 dead.
TRANSITIONS = ("01", "02", "12")


class Histories(NamedTuple):
    """What was seen of each subject, validated, with entry <= left <= right <= time.

    Only for someone who is `prevalent` do `left` and `right` come before the entry.
    """

    entry: Floats
    left: Floats
    right: Floats  # the latest possible onset: `time` for those never seen ill
    ill: Bools
    time: Floats
    died: Bools

    @property
    def end(self) -> float:
        """Of all follow-up."""
        return float(self.time.max()) if namespace(self.time) is np else self.time.max()

    @property
    def prevalent(self) -> Bools:
        """Whether the subject was ill at entry."""
        return self.ill & (self.right <= self.entry)

    @property
    def sudden(self) -> Bools:
        """Deaths at the very time of an exact onset, where a hazard from the onset has no value."""
        return self.ill & self.died & (self.left == self.time)

    @property
    def shortest_illness(self) -> float:
        """The least positive time that one may have lasted. A `sudden` one counts as half of it."""
        lengths = (self.time - self.left)[self.ill]
        return float(lengths.min(where=lengths > 0, initial=self.end))


class Prevalent(NamedTuple):
    """The follow-up of those who are ill at entry, on the clock of death after illness."""

    followed: Array  # False for all the others
    died: Array
    log_time: Array
    delayed: Array
    log_entry: Array


class Rows(NamedTuple):
    """Histories as the kernels read them. Subjects are on the last axis."""

    log_time: Array
    ill: Array
    died: Array
    followed: Array  # while healthy; False for a follow-up of length 0, whose likelihood is 1
    has_onset: Array  # whether the path through illness is possible
    log_measure: Array  # turns the rule's result into a probability, or a density in time
    designs: tuple[Array, ...]  # [covariates, rows] for each transition
    log_entry: Array | None  # None if everyone enters at 0
    delayed: Array | None
    prevalent: Prevalent | None = None


class Onsets(NamedTuple):
    """The interval of each row's possible onset, in log u or in y. Equal ends mark a point."""

    lower: Floats
    upper: Floats
    present: Bools


def prepare(seen: Histories, designs: tuple[Floats, ...], from_onset: bool) -> tuple[Rows, Onsets]:
    """Move histories to log time, and their onsets to the variable of integration.

    Traced ones are on the clock from the origin, and nobody in them is ill at entry.
    """
    xp = namespace(*seen)
    typical = seen.time.max()  # stands in wherever a time is not used, to keep logarithms finite
    followed = (seen.time > seen.entry) & ~seen.prevalent
    has_onset = (seen.ill | (seen.right > seen.left)) & ~seen.prevalent
    time = xp.where(followed, seen.time, typical)
    left, right = (xp.where(has_onset, end, time / 2) for end in (seen.left, seen.right))
    width = right - left
    # Logarithms cannot resolve an interval this short, and its midpoint is exact to rounding.
    point = width <= 1e-7 * (xp.minimum(right, time - left) if from_onset else right)
    middle = right - width / 2
    with np.errstate(divide="ignore"):
        lower, upper = xp.log(xp.where(point[None], middle[None], xp.stack([left, right])))
        log_measure = xp.log(xp.where(width > 0, width, 1)) - upper
        if from_onset:
            at_once = xp.where(seen.died, seen.shortest_illness / 2, 1e-200 * time)
            remaining = xp.where(point, xp.where(middle < time, time - middle, at_once), 0)
            since = xp.log(xp.where(point, remaining, time - [left, right]))
            lower, upper, log_measure = lower - since[0], upper - since[1], log_measure - since[1]
            log_measure += xp.log(time)
    delayed = seen.entry > 0
    late = xp is not np or delayed.any()
    rows = Rows(
        log_time=xp.log(time),
        ill=seen.ill,
        died=seen.died,
        followed=followed,
        has_onset=has_onset,
        log_measure=xp.where(point, log_measure, 0),
        designs=designs,
        log_entry=xp.log(xp.where(delayed, seen.entry, typical)) if late else None,
        delayed=delayed if late else None,
        prevalent=_prevalent(seen, from_onset) if xp is np and seen.prevalent.any() else None,
    )
    return rows, Onsets(lower, upper, has_onset)


def _prevalent(seen: Histories, from_onset: bool) -> Prevalent:
    followed = seen.prevalent & (seen.time > seen.entry)
    time, entry = (each - seen.right * from_onset for each in (seen.time, seen.entry))
    delayed = followed & (entry > 0)
    logs = np.log(np.where([followed, delayed], [time, entry], seen.end))
    return Prevalent(followed, followed & seen.died, logs[0], delayed, logs[1])


def split_at(y: Array, log_total: Array) -> tuple[Array, Array]:
    """log u and log(t - u), from y and log t."""
    xp = namespace(y, log_total)
    shared = log_total - xp.log1p(xp.exp(-abs(y)))
    return shared + xp.minimum(y, 0), shared - xp.maximum(y, 0)


def onset_integrand(
    params: Array, hazards: Hazards, rows: Rows, rule: OwnPanels
) -> tuple[Array, Array]:
    """At the nodes, as factor * exp(exponent): S(u) h01(u) exp(H12(u)) du / d log u. From the
    onset, it is all of the second path's integrand."""
    h01, h02, h12 = hazards.at(params, tuple(rule.at_nodes(design) for design in rows.designs))
    u = rule.nodes()
    if hazards.from_onset:
        t, died = rule.at_nodes(jnp.stack([rows.log_time, rows.died]))[:, None]
        u, since = split_at(u, t)
    onset = h01.curve(u)
    exponent = onset.log_cumulative - jnp.exp(onset.log_cumulative) - h02.cumulative(u)
    if not hazards.from_onset:
        return onset.slope, exponent + h12.cumulative(u)
    death = h12.curve(since)
    exponent += jnp.where(died > 0, death.log_cumulative, since) - t - jnp.exp(death.log_cumulative)
    return onset.slope * jnp.where(died > 0, death.slope, 1), exponent


def onset_integral(
    params: Array, hazards: Hazards, rows: Rows, rule: OwnPanels
) -> tuple[Array, Array]:
    """Each row's logarithm of it, or 0 if it has none; and each panel's relative error."""
    (factor, exponent), count = onset_integrand(params, hazards, rows, rule), len(rows.ill)
    peak, real = rule.peaks(exponent.max(axis=0), count), rule.panels.owner < count
    values = factor * jnp.exp(jnp.where(real[None], exponent - rule.at_nodes(peak)[None], -jnp.inf))
    total = jnp.where(rows.has_onset, rule.per_row(OWN.weights @ values * rule.widths, count), 1.0)
    return jnp.log(total) + peak, rule.missed(values[None])[0] * rule.widths / rule.at_nodes(total)


def pointwise(params: Array, hazards: Hazards, block: tuple[Rows, OwnPanels]) -> Array:
    """[rows] log-likelihoods."""
    rows, rule = block
    h01, h02, h12 = hazards.at(params, rows.designs)
    t = rows.log_time

    def log_death(hazard: Hazard) -> Array:
        return jnp.where(rows.died, hazard.log_hazard(t), 0)

    stayed_healthy = -h01.cumulative(t) - h02.cumulative(t) + log_death(h02)
    onset = onset_integral(params, hazards, rows, rule)[0] + rows.log_measure
    fell_ill = onset if hazards.from_onset else onset - h12.cumulative(t) + log_death(h12)
    either = jnp.where(rows.has_onset, jnp.logaddexp(stayed_healthy, fell_ill), stayed_healthy)
    loglik = jnp.where(rows.ill, fell_ill, either)
    if rows.log_entry is not None and rows.delayed is not None:
        before_entry = h01.cumulative(rows.log_entry) + h02.cumulative(rows.log_entry)
        loglik += jnp.where(rows.delayed, before_entry, 0)
    loglik = jnp.where(rows.followed, loglik, 0)
    if (ill := rows.prevalent) is not None:
        loglik += jnp.where(ill.died, h12.log_hazard(ill.log_time), 0)
        loglik -= jnp.where(ill.followed, h12.cumulative(ill.log_time), 0)
        loglik += jnp.where(ill.delayed, h12.cumulative(ill.log_entry), 0)
    return loglik
