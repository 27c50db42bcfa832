"""Contingency screening: a power flow for every outage, then the cost of the insecure ones."""
