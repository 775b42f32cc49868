"""Compiled loops.

Kernels take a polytope as ``cols``, the transpose of its matrix, so that their inner loops run
along contiguous memory. Its first ``k`` rows are the eliminated variables ``y`` and the rest the
kept ones ``x``. Unless a right-hand side is passed it is all ones: the origin is inside, and a
facet of the projection is ``normal @ x <= 1``.
"""
