"""QuantLib's models of rates, swaptions and callable bonds, as the core's records."""
