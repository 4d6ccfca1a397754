"""The simulation designs of the papers."""
