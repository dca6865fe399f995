"""Until its last importers are converted."""

from .folders import Given, Images, listed, paths_among

__all__ = ["Given", "Images", "listed", "paths_among"]
