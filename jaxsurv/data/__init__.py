"""From files and data frames to validated arrays."""
