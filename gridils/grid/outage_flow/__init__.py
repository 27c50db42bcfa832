"""Power flow for many outages of one grid, on one ordering and one factorisation."""
