"""Newton's method, on the host and compiled, and optax. Read `newton` first."""
