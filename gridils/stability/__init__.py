"""Voltage margins and critical clearing times."""
