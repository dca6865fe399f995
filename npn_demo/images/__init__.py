"""Reading images, and fitting them to an experiment."""
