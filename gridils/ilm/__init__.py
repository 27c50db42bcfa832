"""Interruptible load management: the cheapest rescheduling and curtailment that secure a grid."""
