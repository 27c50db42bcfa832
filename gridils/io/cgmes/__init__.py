"""CGMES models, through pandapower's converter."""
