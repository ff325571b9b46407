"""Which field is which, from the values alone.

A guess reads a table that has no header. For a header that we do not know, it is only offered as advice.
"""
