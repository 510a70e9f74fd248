"""Decision rules: a batch of windows in, a batch of decisions out."""
