"""What can be done with a problem. Each sets up jobs, runs them and wraps what they hold."""
