"""Settings and data become H, S, y and G(y)."""
