"""`+safe`, which gives any policy Regularized Greedy's guarantee."""
