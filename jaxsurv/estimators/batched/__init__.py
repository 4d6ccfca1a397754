"""Fits that are one JAX computation from start to end, so that `vmap` can batch them."""
