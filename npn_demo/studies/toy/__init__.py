"""The paper's toy in ℝ³: two measurements, one null direction, and data on a surface."""
