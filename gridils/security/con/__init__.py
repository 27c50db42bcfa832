"""PSS/E's contingency description file."""
