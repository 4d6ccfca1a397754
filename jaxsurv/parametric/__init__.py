"""`fit`, its model and its predictions.

Read `fit` first. A `specification` and a cohort make a `cohort_likelihood`, `maximum_likelihood`
climbs it, and `model` is the result.
"""
