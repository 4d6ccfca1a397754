"""Read `likelihood` first. `louis` has its derivatives, and the others its integral."""
