"""Which field is which, where no known name says so.

A `guess_` function goes by the values alone. It reads a table that has no header, and is otherwise only advice.
An `infer_` function goes by the words in a column's name too. It reads what is plain, and names what is doubtful.
"""
