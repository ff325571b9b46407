"""`edgemarket size`: which stations get a cache, and how large.

A sizing is each station's cache size. A quick estimate proposes some, real runs of the controller improve on them,
and a real run judges the best.
"""
