"""A guess as it is built up, role by role."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from edgemarket.readers.fields import Field, Kind

_MOST_FIELDS = 100
_IN_WORDS = {"size_bytes": "size", "lat": "latitude", "lon": "longitude", "length_s": "length"}
_IN_WORDS |= {"cache_mb": "cache size", "backhaul_mbps": "backhaul", "count": "number of requests"}


@dataclass
class Guess:
    fields: list[Field]
    roles: dict[str, int]  # It starts with those that are known.
    doubts: dict[str, str] = field(default_factory=dict)  # By role.
    layout: str = ""  # If it is a well-known one.
    # By role: fields that are not read, though they may well be it.
    suspects: dict[str, list[Field]] = field(default_factory=dict)
    mapped: frozenset[str] = frozenset()  # The roles that the user gave.
    refusal: str = ""  # Why the table is not of this kind at all.

    def free(self, *kinds: Kind) -> list[Field]:
        taken = set(self.roles.values())
        return [one for one in self.fields[:_MOST_FIELDS] if one.place not in taken and one.kind in kinds]

    def lacks(self, *roles: str) -> bool:
        return not self.roles.keys() & set(roles)

    def choose(self, role: str, options: list[Field]) -> None:
        """The first, but in doubt if there are more."""
        if options:
            self.roles[role] = options[0].place
        if len(options) > 1:
            self.doubts[role] = f"the {in_words(role)} could be {' or '.join(map(str, options[:5]))}"

    def named(self, words: str, *kinds: Kind, unless: str = "") -> list[Field]:
        """The free fields whose names have one of these words."""
        return [
            one
            for one in self.free(*kinds or Kind)
            if one.says(words) and not one.says(unless) and one.filled
        ]

    def suspect(self, role: str, options: list[Field]) -> None:
        if options and self.lacks(role):
            self.suspects[role] = options

    def adopt(self, layout: str, roles: Mapping[str, int]) -> None:
        self.layout = layout or self.layout
        for role, place in roles.items():
            if self.lacks(role) and place not in self.roles.values():
                self.roles[role] = place


def in_words(role: str) -> str:
    return _IN_WORDS.get(role, role)


def guess_nothing(guess: Guess) -> None:
    pass
