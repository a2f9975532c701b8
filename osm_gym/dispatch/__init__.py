"""Live decisions, one arrival at a time, with a state that outlives the process."""
