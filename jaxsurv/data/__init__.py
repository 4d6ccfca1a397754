"""From data frames, outcomes and formulas to validated arrays. Read `cohort` first."""
