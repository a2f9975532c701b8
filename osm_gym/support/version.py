"""The release number, read by the build and stored in results."""

__version__ = "0.4.0"
