"""Optimal load shedding, and its curve against lost generation."""
