"""When a sensor counts as agreeing with a place for X, wherever sensors are polled."""

VOTE_WIDTH = 4.0
"""A sensor's vote reaches this many standard errors to each side of its own estimate."""
AGREEMENT = 0.1
"""If X has moved, a vote may be off by this share of the move as well, for the error in the sensor's gain."""
