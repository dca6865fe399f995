"""The pretrained weights: what ships, where it is kept, and the Hub."""
