"""Voltage margins, QV curves, transfer limits and critical clearing times."""
