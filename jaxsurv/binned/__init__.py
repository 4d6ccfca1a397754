"""Counts of deaths and censorings in bins, as registers release them.

Read `fit_binned` first. From `life_tables` it makes a `table_likelihood`, and then a `model`.
"""
