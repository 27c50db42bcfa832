"""Offers, nodal prices and settlement, shared by all studies."""
