"""Who is who. An inbox is sorted by sender, so the coordinator's orders follow the round's news."""

from fnmatch import fnmatchcase

WORLD = 1
OPERATOR = 1_000_000
PROVIDER = 2_000_000
STATION = 3_000_000
COORDINATOR = 9_000_000

_SPAN = 1_000_000


def role_of(address: int) -> int:
    """The first address of the same kind, such as `STATION`."""
    return address if address < _SPAN else address - address % _SPAN


def index_of(address: int) -> int:
    return address % _SPAN


def name_matches(name: str, pattern: str) -> bool:
    """`*` stands for anything. A name always matches itself, whatever marks it has."""
    return name == pattern or fnmatchcase(name, pattern)
