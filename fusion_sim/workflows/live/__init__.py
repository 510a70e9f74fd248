"""Deciding on samples as they come: from your own code, or from a pipe."""
