"""Likelihoods on arrays, in pure JAX. Read `censored` first; `blocks` deals out the rows."""
