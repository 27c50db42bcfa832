"""The scenarios that a day is solved for."""
