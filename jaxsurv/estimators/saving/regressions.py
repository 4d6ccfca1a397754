"""The results of `cox`, `semiparametric` and `gee` as JSON. They load as they were."""

from jaxsurv.estimators.nonparametric.cox import Breslow, Cox
from jaxsurv.estimators.nonparametric.regression import Coefficients, Scaled, Semiparametric
from jaxsurv.estimators.nonparametric.semiparametric import Fit, IntervalRegression
from jaxsurv.estimators.regression import Regression, Setting
from jaxsurv.estimators.saving.designs import restore_design, store_design
from jaxsurv.estimators.saving.document import (
    Stored,
    restore_array,
    restore_frame,
    restore_value,
    store_array,
    store_frame,
    store_value,
)
from jaxsurv.likelihoods.steps import Steps


def store_gee(model: Regression) -> Stored:
    """Its parameters are the reported ones."""
    s = model._setting
    return {
        "notes": list(s.notes),
        "terms": list(model.params.index),
        "estimates": store_array(model._params),
        "cov": store_array(model._cov),
        "correlation": store_value(model.correlation),
        "estimand": s.estimand,
        "times": store_value(list(s.times)),
        "link": s.link,
        "working": s.working,
        "n": s.n,
        "clusters": s.clusters,
        "dropped": s.dropped,
        "design": store_design(model._design),
    }


def restore_gee(stored: Stored) -> Regression:
    """The inverse of `store_gee`."""
    plain = {
        key: stored[key] for key in ("estimand", "link", "working", "n", "clusters", "dropped")
    }
    times, notes = tuple(restore_value(stored["times"])), tuple(stored["notes"])
    return Regression(
        Setting(times=times, notes=notes, **plain),
        restore_design(stored["design"]),
        restore_array(stored["estimates"]),
        restore_array(stored["cov"]),
        restore_value(stored["correlation"]),
    )


def store_cox(model: Cox) -> Stored:
    """With each stratum's baseline."""
    baselines = [_store_arrays(each) for each in model._baselines]
    return _store_coefficients(model) | {"merged": model._merged, "baselines": baselines}


def restore_cox(stored: Stored) -> Cox:
    """The inverse of `store_cox`."""
    baselines = [Breslow(**_restore_arrays(each)) for each in stored["baselines"]]
    return Cox(_restore_coefficients(stored), baselines, stored["merged"])


def store_semiparametric(model: IntervalRegression) -> Stored:
    """With the bootstrap's fits, since the bands cannot be made without the data."""
    return _store_coefficients(model) | {
        "notes": list(model._notes),
        "baselines": [_store_arrays(each) for each in model._fit.baselines],
        "resampled": [
            {"params": store_array(params), "baselines": [*map(_store_arrays, baselines)]}
            for params, baselines in model._resampled
        ],
    }


def restore_semiparametric(stored: Stored) -> IntervalRegression:
    """The inverse of `store_semiparametric`."""

    def baselines(fit: Stored) -> list[Steps]:
        return [Steps(**_restore_arrays(each)) for each in fit["baselines"]]

    resampled = [Fit(restore_array(fit["params"]), baselines(fit)) for fit in stored["resampled"]]
    coefficients = _restore_coefficients(stored)
    return IntervalRegression(coefficients, baselines(stored), resampled, stored["notes"])


def _store_coefficients(model: Semiparametric) -> Stored:
    fit = model._coefficients
    return {
        "terms": list(fit.scaled.names),
        "estimates": store_array(model.params),
        "effect": fit.effect,
        "loglik": fit.loglik,
        "n": fit.n,
        "dropped": fit.dropped,
        "design": store_design(fit.design),
        "centre": store_array(fit.scaled.centre),
        "whitener": store_array(fit.scaled.whitener),
        "scaled_params": store_array(fit.params),
        "scaled_cov": store_array(fit.cov),
        "strata": store_frame(fit.labels),
        "spans": store_array(fit.spans),
    }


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
    )


def _store_arrays(baseline: Breslow | Steps) -> Stored:
    return {key: store_array(value) for key, value in baseline._asdict().items()}


def _restore_arrays(stored: Stored) -> Stored:
    return {key: restore_array(value) for key, value in stored.items()}
