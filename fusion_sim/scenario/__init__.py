"""The validated description of a run, from TOML or Python."""
