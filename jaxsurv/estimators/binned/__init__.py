"""Counts of deaths and censorings in bins, as registers release them."""
