"""Swaptions and callable bonds, as rights over plain cash-flow records."""
