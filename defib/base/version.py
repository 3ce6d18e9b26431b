"""The version of defib."""

VERSION = "0.1.0"
