"""Simulation studies: a simulator and analyses over a grid of settings. Read `sweep` first."""
