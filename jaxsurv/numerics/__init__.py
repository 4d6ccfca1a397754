"""Maximisation, the jackknife, quadrature and batching. Read `objective` first, then `solve`."""
