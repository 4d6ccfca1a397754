"""Benchmarks and long validations. `python -m bench --help` lists them."""
