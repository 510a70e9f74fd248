"""From a log's time stamps to nanoseconds."""
