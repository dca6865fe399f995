"""Training on a scanner's own files. Each full scan is undersampled, and its own image is the target."""
