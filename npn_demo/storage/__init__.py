"""A run as files: pictures, curves, arrays, a record that repeats it, an animation and code."""
