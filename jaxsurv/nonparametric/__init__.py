"""Curves, rank tests and regressions that assume no family, in NumPy.

Read `kaplan_meier` first. Each estimator has a file, and its arithmetic is in `kernels`.
"""
