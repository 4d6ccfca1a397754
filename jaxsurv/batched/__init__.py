"""Fits that are one JAX computation from start to end, so that `vmap` can batch them.

Read `fit_arrays` first; `columns` checks its rows, and `kernels` does its work.
"""
