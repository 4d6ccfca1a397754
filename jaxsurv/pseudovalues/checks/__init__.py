"""Whether the assumptions of a pseudo-value regression hold. Read `findings` first."""
