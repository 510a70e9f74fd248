"""Which sensor of a log went wrong, when, how and by how much."""
