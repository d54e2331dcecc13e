"""A policy as users see it: fitting one, asking it for a decision, saving and loading it."""
