"""The day as plain arrays, and what follows from it whichever way it is solved."""
