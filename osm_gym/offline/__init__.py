"""What is computed before or after an episode: reference solutions and the hindsight optimum."""
