"""Markets: a state, its step, and a numeraire."""
