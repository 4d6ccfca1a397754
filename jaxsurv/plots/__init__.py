"""Plots of results, on a caller's matplotlib axes."""

from typing import TYPE_CHECKING, Any

from jaxsurv.errors import DataError
from jaxsurv.estimators.binned.goodness import GoodnessOfFit
from jaxsurv.plots.goodness import draw_goodness

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot(result: Any, ax: "Axes | None" = None) -> "Axes":
    """Draw a result on `ax`, or on the axes of a new pyplot figure, and return them.

    A test of fit is drawn as the observed less the expected deaths.
    """
    if not isinstance(result, GoodnessOfFit):
        raise DataError(f"There is no plot of a {type(result).__name__}; give a test of fit.")
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.subplots(layout="constrained")[1]
    draw_goodness(result, ax)
    return ax
