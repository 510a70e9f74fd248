"""A streaming fusion-center simulator."""
