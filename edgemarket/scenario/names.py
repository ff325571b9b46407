"""Patterns of agents' names."""

from fnmatch import fnmatchcase


def name_matches(name: str, pattern: str) -> bool:
    """`*` stands for anything. A name always matches itself, whatever marks it has."""
    return name == pattern or fnmatchcase(name, pattern)
