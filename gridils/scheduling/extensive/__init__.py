"""The extensive form: every scenario in one Pyomo model."""
