"""The method's result and nothing else: every slice of a scan, at full size, on one scale."""

from .in_memory import Restoration, restore

__all__ = ["Restoration", "restore"]
