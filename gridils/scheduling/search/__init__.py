"""The search for a commitment, by decomposition and by branch and bound."""
