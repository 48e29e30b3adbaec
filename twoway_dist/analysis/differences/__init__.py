"""Where two groups of samples differ.

disagreements  the stretches where the groups' states differ, weighed by how unlike the states are
profiles       the samples' cells side by side, a piece of the genome at a time
noise          one feature's depths, and the noise of its sums over any number of windows
calling        candidate regions, their tests, and the false discovery rate
"""
