"""Posteriors of any parametric model, by NUTS. Read `nuts` first, then `posterior`."""
