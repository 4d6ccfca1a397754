"""Fits, pseudo-values and regressions that are one JAX computation each, so `vmap` can batch them.

Read `fit_arrays`, `pseudo_arrays` and `gee_arrays` first. `columns` checks their rows, `problem`
sets a model up on those, and `maximum`, `fits` and `jackknife` do the work.
"""
