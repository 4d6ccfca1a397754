"""Hazards, in pure JAX. Read `protocol` first; `hazards` adds covariates and transitions."""
