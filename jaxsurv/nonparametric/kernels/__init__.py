"""The arithmetic of those estimators, on ranked times. Read `ranked` first."""
