"""Tables, accounts and diagnoses of a plan."""
