"""A table of visits as validated arrays. Read `subjects` first."""
