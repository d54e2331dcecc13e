"""The loop that refits a model and a policy as prices arrive."""
