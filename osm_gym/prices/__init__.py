"""What a place at an offline vertex is worth if it is kept. The price policies and the features read it here.

Saved policies depend on every number in this package: a change needs a new environment version and scorer format.
"""
