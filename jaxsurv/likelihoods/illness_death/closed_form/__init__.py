"""Louis's identity in closed form, for splines whose covariates only multiply the hazards.

Each log H is then a weighted sum of functions that are fixed before the fit. So the derivatives are
a few matrix products, which NumPy runs with nothing to compile, and sooner than XLA runs `louis`.
Read `paths` first. It takes the onset integrals from `common`, `scaled` or `own`.
`patterns` brings some effects that vary with time to that form.
"""

from jaxsurv.families.hazards import Hazards


def applies(hazards: Hazards) -> bool:
    """Whether every hazard is on a basis."""
    return all(law.on_basis for law in hazards.laws)


def is_common(hazards: Hazards) -> bool:
    """Whether all rows have one integrand, too."""
    return applies(hazards) and not hazards.has_covariates and not hazards.from_onset
