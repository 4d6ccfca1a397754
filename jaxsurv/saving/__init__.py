"""Opens what any result has saved. Read `load` first; docs/saving.md describes the format."""
