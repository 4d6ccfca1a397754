"""The main job: pseudo-values of models and curves, and their regression.

Read `risk_regression` first, then `model_choice`, `pseudo`, `of_models` and `gee`.
"""
