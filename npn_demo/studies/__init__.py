"""Measurements over folders of images: the tuned defaults, and the paper's tables."""
