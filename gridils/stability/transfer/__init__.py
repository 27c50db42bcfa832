"""The largest transfer from one part of a grid to another."""
