"""Training, for the command line and the Train tab."""
