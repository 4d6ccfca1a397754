"""Quadrature, Newton, the jackknife and batching. Nothing here knows of survival."""
