"""Arrays: small matrices, angles, and memory that is used again."""
