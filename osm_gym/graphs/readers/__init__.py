"""Readers of graph and rates files."""
