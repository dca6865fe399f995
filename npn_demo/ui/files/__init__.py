"""Receives the files that a visitor uploads, and tells the browser what each can be used for."""

from .offers import Outcome, with_axes
from .receiving import MOST_STORED, receive

__all__ = ["MOST_STORED", "Outcome", "receive", "with_axes"]
