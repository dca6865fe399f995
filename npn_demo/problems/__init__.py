"""Problems: a measurement with its S and G(y). `experiment.py` has what a user asks for, and `posing.py` makes one."""
