"""The features and the hedge's basis that policy files of format version 1 refer to.

A stored tree compares a feature with a threshold, and a stored hedge multiplies these rows in this
order. So nothing here may change what it computes: the tests hold it to recorded values. Better
features go in a package beside this one, under a new format version.
"""
