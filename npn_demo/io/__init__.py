"""Files become images or `Recording`s."""
