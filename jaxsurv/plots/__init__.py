"""Plots of results, on a caller's matplotlib axes. `plot`, here, chooses the file that draws."""

import inspect
from collections.abc import Callable, Hashable, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from jaxsurv.arguments import check_level, choose
from jaxsurv.bayesian.posterior import Posterior
from jaxsurv.binned.goodness_of_fit import GoodnessOfFit
from jaxsurv.data.outcomes import Outcome
from jaxsurv.errors import DataError
from jaxsurv.nonparametric.coefficients import Semiparametric
from jaxsurv.nonparametric.curves import Curve
from jaxsurv.nonparametric.weighted_km import WeightedKM
from jaxsurv.parametric.model import Parametric
from jaxsurv.pseudovalues.gee_result import Regression
from jaxsurv.results.base import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot(
    result: Any,
    ax: "Axes | None" = None,
    *,
    what: str | None = None,
    newdata: pd.DataFrame | None = None,
    average: bool | None = None,
    times: Any = None,
    start: float | None = None,
    cause: Hashable = None,
    state: Hashable = None,
    from_state: Hashable = None,
    transition: Any = None,
    over: Curve | None = None,
    level: float | None = None,
    bands: bool | None = None,
    at_risk: bool | Sequence[float] | None = None,
    terms: str | Sequence[str] | None = None,
    outcome: Outcome | None = None,
    weights: str | None = None,
    missing: str | None = None,
    x: str | None = None,
    labels: str | Sequence[str] | None = None,
    colors: Any = None,
) -> "Axes":
    """Draw a result on `ax`, or on the axes of a new pyplot figure, and return them.

    An option that does not apply to the plot is refused.

    Args:
        result: a curve, a model, a weighted Kaplan-Meier estimate, a test of fit, a sweep or its
            summary, a study's table, or data with their `outcome`.
        ax: nothing but these axes is changed.
        what: a prediction, such as "survival", "cif" or "cumulative_hazard"; "states" for stacked
            probabilities; "forest" for coefficients; "prevalence" for a `Panel`'s observed and
            expected shares; or a sweep's measure, such as "coverage".
        newdata: a model gets a curve for each row.
        average: one curve, standardised over `newdata` or else over the data of the fit.
        times: their range is drawn, and a parametric model is evaluated at them.
        start: for those free of events then; by default the first entry.
        cause: draw this competing cause alone.
        state: of a `Panel`, draw this one alone.
        from_state: of a `Panel`, the state at `start`; by default that in which everyone began.
        transition: of a `Panel`, draw this hazard alone.
        over: a nonparametric curve to draw beneath a model.
        level: of bands and intervals, or a sweep's nominal coverage; by default 0.95.
        bands: False leaves out the pointwise bands.
        at_risk: False leaves out a curve's numbers at risk; or the times to give them at.
        terms: those of a forest plot, in order.
        outcome: draw each subject's follow-up, from these columns of the data.
        weights: with `outcome`, a column of frequencies.
        missing: with `outcome`, "drop" leaves out the rows that lack a value that is needed.
        x: the setting of a sweep to put on the horizontal axis.
        labels: a name for each group, row of `newdata`, state or term.
        colors: a matplotlib colour for each group, row of `newdata` or state.

    >>> import jaxsurv as js
    >>> from matplotlib.figure import Figure
    >>> curve = js.kaplan_meier(js.datasets.load("cav"), js.RightCensored("time", "died"))
    >>> js.plot(curve, Figure().subplots(), what="cif").get_ylabel()
    'Cumulative incidence'
    """
    given = {name: value for name, value in locals().items() if value is not None}
    given = {name: value for name, value in given.items() if name not in ("result", "ax")}
    from matplotlib.axes import Axes

    draw, name = _drawer(result, given)
    known = list(inspect.signature(draw).parameters)[2:]
    if stray := [option for option in given if option not in known]:
        takes = f"it takes {', '.join(known)}" if known else "it takes no options"
        raise DataError(f"{stray[0]}= does not apply to {name}; {takes}.")
    for option in ("average", "bands"):
        choose(given.get(option, True), (True, False), f"{option}= option")
    if level is not None:
        check_level(level)
    if isinstance(ax, Axes):
        draw(result, ax, **given)
        return ax
    if ax is not None:
        raise DataError(f"ax must be one matplotlib Axes, not a {type(ax).__name__}.")

    from matplotlib import pyplot

    figure, ax = pyplot.subplots(layout="constrained")
    try:
        draw(result, ax, **given)
    except BaseException:
        pyplot.close(figure)  # or a notebook would show it, empty
        raise
    return ax


def _drawer(result: Any, given: dict[str, Any]) -> tuple[Callable[..., None], str]:
    """The function for this plot, and its name. A `what` that only names it leaves `given`."""
    from jaxsurv.plots import curves, follow_up, forest, goodness, models, panel, states, sweeps

    what = given.get("what")
    if not isinstance(what, str | None):
        raise DataError(f'what must be one name, such as "survival"; got {what!r}.')
    model = isinstance(result, Parametric | Posterior | Semiparametric)
    if isinstance(result, GoodnessOfFit):
        return goodness.draw_goodness, "a test of fit"
    if isinstance(result, Regression | WeightedKM) or (model and what == "forest"):
        choose(given.pop("what", "forest"), ["forest"], "plot")
        if isinstance(result, WeightedKM):
            return forest.draw_risks, "a weighted Kaplan-Meier estimate"
        return forest.draw_forest, "a forest plot"
    if model and result.outline.states:
        if what == "prevalence":
            del given["what"]
            return panel.draw_prevalence, "a plot of prevalence"
        return panel.draw_panel, "a multi-state model's curves"
    if model or isinstance(result, Curve):
        if what == "states":
            del given["what"]
            return states.draw_states, "stacked states"
        return (models.draw_model, "a model's curves") if model else (curves.draw_curve, "a curve")
    if "outcome" in given and not isinstance(result, Result):
        return follow_up.draw_follow_up, "a plot of follow-up"
    if isinstance(result, pd.DataFrame):
        return sweeps.draw_sweep, "a sweep, and data need their outcome="
    raise DataError(
        f"There is no plot of a {type(result).__name__}; give a curve, a model, a test of fit, a "
        "sweep, or data with their outcome=."
    )
