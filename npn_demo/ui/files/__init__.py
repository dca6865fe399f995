"""Receives the files that a visitor uploads, works out what each is for, and describes them to the browser."""

from .offers import Outcome, with_axes
from .receiving import receive

__all__ = ["Outcome", "receive", "with_axes"]
