"""Whether the data can answer a question about some times. Begin with `gaps`."""
