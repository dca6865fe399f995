"""k-space as scanners and their users save it."""
