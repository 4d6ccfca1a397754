"""Read `likelihood` first. `louis` has its derivatives, and `dealing` chooses a quadrature."""
