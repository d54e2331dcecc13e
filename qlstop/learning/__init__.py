"""From training paths to a policy, and its file."""
