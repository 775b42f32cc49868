"""Compiled loops.

Kernels take a polytope as ``cols``, the transpose of its matrix, so that their inner loops run
along contiguous memory. Its first ``k`` rows are the eliminated variables ``y`` and the rest the
kept ones ``x``. Unless a right-hand side is passed it is all ones: the origin is inside, and a
facet of the projection is ``normal @ x <= 1``.

- Tools: ``base``, ``simplex`` and ``gauge``; ``centring`` and ``redundancy`` for presolve.
- The steps of ESP: ``steps``, with ``facets`` and ``qp``.
- ``accelerated``: ``shared_outline`` or else ``facetwise`` with ``corners``, both on ``outline``.
- ``regularized``: ``regularized``, with ``pieces``.
- ``esp``: ``original``, with ``equality`` and ``faces``.
- ``ve``: ``enumeration``, with ``hull``.
"""
