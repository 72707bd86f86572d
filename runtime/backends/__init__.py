"""The ways to run the solver."""
