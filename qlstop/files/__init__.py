"""Contract files and policy files."""
