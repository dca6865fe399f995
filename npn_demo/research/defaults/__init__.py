"""Fits the model of the default settings: `cases` draws problems, `trials` solves them, and `fitting` fits the laws."""
