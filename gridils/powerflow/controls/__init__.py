"""What regulates in a power flow, each in a file of its own."""
