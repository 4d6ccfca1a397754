"""Estimators that assume no family: curves, rank tests and semiparametric regression."""
