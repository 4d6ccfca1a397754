"""Read `likelihood` first. `louis` has its derivatives, and `onset_rules` its integral."""
