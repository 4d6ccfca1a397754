"""Notes on what a regression's coefficients do not mean. They are no warnings: nothing is amiss."""

from collections.abc import Hashable, Sequence

import numpy as np

from jaxsurv.data.formula import Design
from jaxsurv.data.frames import folded
from jaxsurv.numerics.arrays import Floats
from jaxsurv.pseudovalues.estimating_equations import LINKS
from jaxsurv.pseudovalues.gee_result import Setting, impossible
from jaxsurv.results.leverage import listed_terms


def not_adjusted(design: Design, carried: Sequence[Hashable]) -> list[str]:
    """On the columns that the fit `carried`, but which the regression lacks."""
    regressed = {*map(folded, design.formula.variables)}
    others = [str(name) for name in dict.fromkeys(carried) if folded(name) not in regressed]
    if not regressed or not others:
        return []
    return [
        f"The effects are not adjusted for {listed_terms(others)}, which only the fit beneath the "
        "values allows for. To remove confounding by a covariate, put it in the formula as well."
    ]


def impossible_baselines(
    setting: Setting, design: Design, params: Floats, matrix: Floats
) -> list[str]:
    """On intercepts that stand for a risk outside 0 to 1, or a mean time outside its span."""
    with np.errstate(over="ignore", invalid="ignore"):
        baselines = LINKS[setting.link].inverse(params[: len(setting.times)])[0]
    if not (outside := impossible(setting, baselines, setting.times)).any():
        return []
    far = (matrix.min(axis=1) > 0) | (matrix.max(axis=1) < 0)
    names = [name for name, each in zip(design.names, far, strict=True) if each]
    if names:
        cause = (
            f"It is for terms of zero, and nobody has that value of {listed_terms(names)}. Centre "
            "such a term, as in center(x), for a baseline that has a meaning."
        )
    else:
        cause = f"The {setting.link} link does not keep it within range."
    return [f"The baseline, {baselines[outside][0]:.3g}, is not a possible value. {cause}"]
