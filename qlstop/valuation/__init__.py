"""Following a policy on fresh paths: the price, the dual bound and the Greeks."""
