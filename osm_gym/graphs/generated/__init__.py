"""Seeded families of graphs, and the specs that name them."""
