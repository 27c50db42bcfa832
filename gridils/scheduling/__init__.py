"""Day-ahead unit commitment under uncertainty, with demand response and storage."""
