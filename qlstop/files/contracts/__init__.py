"""Contract files, in TOML.

pydantic checks the keys. Values go to the core's constructors, which hold the rules.
"""
