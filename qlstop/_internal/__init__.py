"""All that our own plugins may take from the core beyond its public names.

The rest of the core can then move freely. It is in parts so that a plugin loads only what it uses.
None of it is promised to other programs.
"""
