"""The main job: pseudo-values of models and curves, and their regression.

Read `pseudo` first, then `of_models` and `gee`.
"""
