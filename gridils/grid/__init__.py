"""One compiled model of a net: admittances, outages, islands and power flow."""
