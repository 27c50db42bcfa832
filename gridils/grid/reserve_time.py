"""Apart from the columns that use it, so that a worker can have it without pandapower."""

#: Reserve must be deliverable within ten minutes.
RESERVE_TIME_H = 1 / 6
