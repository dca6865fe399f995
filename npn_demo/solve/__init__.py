"""A problem and a method become frames."""
