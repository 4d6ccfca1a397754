"""Estimators and their results: data frames in, data frames out."""
