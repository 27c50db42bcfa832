"""Optimisation programs and the solvers behind them."""
