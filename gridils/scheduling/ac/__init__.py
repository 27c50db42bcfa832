"""A schedule's hours on the AC network."""
