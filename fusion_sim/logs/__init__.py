"""Reading recorded data, and fitting a scenario to it."""
