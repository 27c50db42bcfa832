"""Files in: networks and the tables of study data."""
