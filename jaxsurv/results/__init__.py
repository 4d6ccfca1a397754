"""What all results share: display, Wald inference and the saved file. Read `base` first."""
