"""The inputs of the two trained networks, defined in plain NumPy.

The package computes them in ``_kernels/moments``, for speed. These modules say what
each one is, under the kernel's own name for it, and import nothing from the package.
``tests/calibration/test_statistics.py`` holds the two to the same values.

The criterion scores candidate segmentations. The candidates under one cost and one
treatment of outliers and seasons form a *path*, from no change to many, and all paths
of a series compete. Read its inputs in this order:

- ``fits`` fits a candidate to one column.
- ``residuals`` describes what that fit leaves.
- ``changes`` describes the candidate's changes.
- ``paths`` lists what is known of a path, and puts its gains on one scale.
- ``likelihoods`` compares the candidates by penalised likelihood.
- ``penalties`` describes the penalties under which each is the optimum.
- ``context`` describes the data and the model.
- ``candidates`` gathers all of these in one table.

The jump classifier judges one jump by the rows around it:

- ``proposals`` finds and places the jumps that are worth judging.
- ``sides`` describes the rows on one side of a jump.
- ``jumps`` describes the jump and its column, and gathers all the inputs.

Most inputs are logarithms, or are squashed by ``tanh`` or ``arcsinh``, since a network
learns best from values of order 1. A small constant inside a logarithm or in a divisor
keeps an exact fit finite.
"""
