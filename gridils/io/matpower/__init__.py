"""MATPOWER case files, read without running them and turned into pandapower nets."""
