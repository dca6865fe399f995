"""What makes the shipped defaults. No run of a user passes through it."""
