"""Gymnasium environments, single and batched."""
