"""Sinograms as beamlines and their users save them."""
