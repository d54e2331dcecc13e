"""Notes on shares, with coupons, knock-ins, autocalls and calls."""
