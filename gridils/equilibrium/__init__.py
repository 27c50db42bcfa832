"""Market equilibria of firms and consumers, each solved as one convex quadratic program."""
