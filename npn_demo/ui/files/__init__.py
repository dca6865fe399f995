"""Receives the files that a visitor uploads, works out what each is for, and describes them to the browser."""

from .offers import Outcome, with_axes
from .receiving import MOST_STORED, receive

__all__ = ["MOST_STORED", "Outcome", "receive", "with_axes"]
