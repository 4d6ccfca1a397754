"""The results of `cox`, `semiparametric`, `gee` and `risk_regression`, which load as they were."""

from typing import Any

from jaxsurv.data.formula import Design
from jaxsurv.nonparametric.coefficients import Coefficients, Scaled
from jaxsurv.nonparametric.cox import Breslow, Cox
from jaxsurv.nonparametric.kernels.steps import Steps
from jaxsurv.nonparametric.semiparametric import Fit, IntervalRegression
from jaxsurv.numerics.arrays import Floats
from jaxsurv.pseudovalues.gee_result import Regression, Setting
from jaxsurv.pseudovalues.risk.findings import Finding
from jaxsurv.pseudovalues.risk.result import RiskRegression
from jaxsurv.results.document import (
    Stored,
    restore_array,
    restore_arrays,
    restore_frame,
    restore_value,
)
from jaxsurv.results.stored_formula import restore_design
from jaxsurv.saving.loaded_models import LoadedModel


def restore_gee(stored: Stored) -> Regression:
    """The result of `gee`."""
    return Regression(*_parts(stored))


def restore_risk_regression(stored: Stored, hazard: Any) -> RiskRegression:
    """The result of `risk_regression`, with its model but not its values."""
    findings = [Finding(*restore_value(each)) for each in stored["checks"]]
    model = LoadedModel(stored["hazards"], hazard)
    return RiskRegression(_parts(stored), model, None, stored["choices"], findings)


def _parts(stored: Stored) -> tuple[Setting, Design, Floats, Floats, float | None]:
    keys = "estimand", "link", "working", "n", "clusters", "dropped"
    plain = {
        key: stored[key]
        for key in (*keys, *({"variance", "start", "vague", "states"} & set(stored)))
    }
    times, notes = tuple(restore_value(stored["times"])), tuple(stored["notes"])
    return (
        Setting(times=times, notes=notes, by_time=tuple(stored.get("by_time", ())), **plain),
        restore_design(stored["design"]),
        restore_array(stored["estimates"]),
        restore_array(stored["cov"]),
        restore_value(stored["correlation"]),
    )


def restore_cox(stored: Stored) -> Cox:
    """The result of `cox`."""
    fields: list[Stored] = [restore_arrays(each) for each in stored["baselines"]]
    baselines = [Breslow(**each) for each in fields]
    return Cox(_restore_coefficients(stored), baselines, stored["merged"])


def restore_semiparametric(stored: Stored) -> IntervalRegression:
    """The result of `semiparametric`."""

    def baselines(fit: Stored) -> list[Steps]:
        return [Steps(**restore_arrays(each)) for each in fit["baselines"]]

    resampled = [Fit(restore_array(fit["params"]), baselines(fit)) for fit in stored["resampled"]]
    coefficients = _restore_coefficients(stored)
    return IntervalRegression(coefficients, baselines(stored), resampled, stored["notes"])


def _restore_coefficients(stored: Stored) -> Coefficients:
    centre, whitener, params, cov, spans = (
        restore_array(stored[key])
        for key in ("centre", "whitener", "scaled_params", "scaled_cov", "spans")
    )
    return Coefficients(
        stored["effect"],
        restore_design(stored["design"]),
        Scaled(tuple(stored["terms"]), centre, whitener),
        params,
        cov,
        float(stored["loglik"]),
        restore_frame(stored["strata"]),
        spans,
        stored["n"],
        stored["dropped"],
        "robust" in stored,
        tuple(stored.get("robust") or stored.get("remarks", ())),
    )
