"""What valid data may hold that would mislead a fit, and the remarks on it. Each stands alone."""
