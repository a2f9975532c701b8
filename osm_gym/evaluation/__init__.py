"""Paired comparisons, their statistics, and the experiments of the paper."""
