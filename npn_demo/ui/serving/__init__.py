"""Sharing one machine between visitors."""
