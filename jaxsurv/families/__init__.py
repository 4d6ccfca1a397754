"""Hazard families, in pure JAX."""
