"""A year's risk of shedding, over the outage states of a grid and its hours."""
