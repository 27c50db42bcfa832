"""Compiles a net and its profiles, or a PGLib-UC instance, into a case."""
