"""What policies, observations and rewards all read: the potential, forecasts, prices, features and the scorer."""
