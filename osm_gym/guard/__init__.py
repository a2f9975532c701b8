"""The guard of `+safe`, which gives any policy Regularized Greedy's guarantee.

The package cannot be called `safe`: importing it would hide the function `osm_gym.safe`.
"""
