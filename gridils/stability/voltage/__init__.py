"""How far the load can grow before the voltage collapses."""
