"""Checks of a plan that share no formula with the routes that find it."""
