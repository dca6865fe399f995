"""One module for each tab. Its `build(service)` lays out the widgets and connects them to their work."""
