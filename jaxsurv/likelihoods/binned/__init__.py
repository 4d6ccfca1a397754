"""Read `likelihood` first. The others say where within a bin it is evaluated."""
