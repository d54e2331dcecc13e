"""Policies as versioned JSON. docs/policies.md describes the format."""
