"""The power flow as a study of its own."""
