"""The time grid, and a model and a contract resolved on it."""
