"""What policy files of format version 2 refer to, beside all that version 1 has.

As there, nothing here may change what it computes.
"""
