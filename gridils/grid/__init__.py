"""One compiled model of a net: admittances, devices, outages and islands."""
