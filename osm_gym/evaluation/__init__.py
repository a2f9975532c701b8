"""Playing every policy on every problem of a comparison."""
