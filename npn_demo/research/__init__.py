"""What makes the shipped defaults, the shipped maps and the paper's tables. No run of a user imports it."""
