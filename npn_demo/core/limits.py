"""Limits on users' files, chosen by hand to keep memory bounded. The limits on settings are on their fields."""

MEGABYTE = 1_000_000
FILE_BYTES = 50 * MEGABYTE
PIXELS = 100_000_000
TRAINING_BYTES = 500 * MEGABYTE
TRAINING_FILES = 20_000
CHECKPOINT_BYTES = 500 * MEGABYTE
PARAMETERS = 40_000_000
JSON_BYTES = 5 * MEGABYTE
MEASUREMENT_BYTES = 2000 * MEGABYTE
"""The most that is read at once from a raw file, counted unpacked."""
