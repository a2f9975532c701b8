"""Who arrives and when: the arrival models, given arrivals, and logs."""
