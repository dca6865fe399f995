"""G, the denoiser, the diffusion prior and the comparators."""
