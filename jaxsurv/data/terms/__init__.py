"""What a formula, or an expression in place of a column, computes.

Read `syntax` first, then `interpreter`, and the closed lists in `transforms`.
"""
