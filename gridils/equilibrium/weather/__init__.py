"""Weather years: read, converted to capacity factors, and reduced to a few."""
