"""Options on shares: vanillas, baskets, digitals, barriers, Asians and lookbacks."""
