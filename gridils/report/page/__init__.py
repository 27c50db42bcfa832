"""The report: one HTML file that needs nothing from the network."""
