"""Probabilities and means from hazards, in pure JAX.

Read `occupancy` or `first_event` first, for the equations; `query` refines them until they settle.
"""
