"""Where the samples come from: the packet engine, the block engine, a log, or a rehearsal for a design."""
