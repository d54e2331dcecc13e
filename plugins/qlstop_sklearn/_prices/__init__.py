"""Price histories, read as people save them."""
