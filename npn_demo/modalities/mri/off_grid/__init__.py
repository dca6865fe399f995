"""Radial and spiral MRI, from a file or an array to H = A C.

`reading` matches the samples with their `trajectory`. `centre` finds the gradients' delays, `coarse` the object's
extent and the coil maps, and `model` makes H and y.
"""
