"""Logs of real arrivals: reading them, and cutting them into episodes."""
