"""A user's work that is made of many runs: evaluation and tuning, sweeps, comparison, the theorems and the toy."""
