"""Likelihoods and estimands, on arrays."""
