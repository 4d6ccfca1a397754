"""The likelihood of a Markov model whose states are seen at visits.

Read `likelihood` first, then `collocation` and `derivatives`.
"""
