"""Market snapshots as plain data, and the kernels that simulate them."""
