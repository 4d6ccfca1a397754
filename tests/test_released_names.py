"""What the manual tells users to build on stays where it is."""

import pkgutil

import pytest


@pytest.mark.parametrize(
    "name",
    [
        "families.protocol:Baseline",
        "families.protocol:Family",
        "numerics.derivatives:by_autodiff",
        "numerics.floor:Floor",
        "numerics.jackknife:jackknife",
        "numerics.objective:Objective",
        "numerics.solve:Task",
        "numerics.solve:solve",
    ],
)
def test_an_extension_point_is_importable(name):
    assert callable(pkgutil.resolve_name(f"jaxsurv.{name}"))
