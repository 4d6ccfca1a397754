"""The command line: a file for each command. Read `main` first, then `job`, which runs them all."""
