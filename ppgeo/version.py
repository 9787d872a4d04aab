"""The package's version, and that of the JSON it writes."""

__version__ = "0.1.0"
FORMAT_VERSION = 1
