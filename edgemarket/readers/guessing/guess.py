"""A guess as it is built up, role by role."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from edgemarket.readers.fields import Field, Kind

_MOST_FIELDS = 100


@dataclass
class Guess:
    fields: list[Field]
    roles: dict[str, int]  # It starts with those that are known.
    doubts: dict[str, str] = field(default_factory=dict)  # By role.
    layout: str = ""  # If it is a well-known one.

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
            self.doubts[role] = f"the {_in_words(role)} could be {' or '.join(map(str, options[:5]))}"

    def adopt(self, layout: str, roles: Mapping[str, int]) -> None:
        self.layout = layout or self.layout
        for role, place in roles.items():
            if self.lacks(role) and place not in self.roles.values():
                self.roles[role] = place


def _in_words(role: str) -> str:
    return {"size_bytes": "size", "lat": "latitude", "lon": "longitude"}.get(role, role)


def guess_nothing(guess: Guess) -> None:
    pass


def guess_contents(guess: Guess) -> None:
    """Sizes, lengths and views all look alike, so a catalogue is never read by a guess."""
    if guess.lacks("id"):
        options = [one for one in guess.free(Kind.WORD, Kind.URL, Kind.NUMBER) if one.distinct_share == 1]
        guess.choose("id", options[:1])
        guess.doubts["id"] = "nothing tells a size from a length or a count of views"
