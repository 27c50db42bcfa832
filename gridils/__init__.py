"""Optimal load shedding and its locational price, for pandapower networks."""
