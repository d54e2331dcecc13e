"""The bases of contracts on shares, built on the values of European options."""
