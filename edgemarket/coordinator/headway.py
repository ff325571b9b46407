"""How far an epoch has come. Protocols say what they expect of each stage, and whoever plays them counts the rounds."""

from dataclasses import dataclass

_FEWEST_LEFT = 2  # So that a stage which overruns slows down, and never passes its end.


@dataclass
class Headway:
    share: float = 0.0
    limit: float = 0.95  # What the protocols in hand can reach.
    _end: float = 0.0
    _rounds_left: float = _FEWEST_LEFT

    def expect(self, rounds: float, part: float) -> None:
        """About so many rounds will do that part of the work that is left."""
        self._end, self._rounds_left = self.share + part * (self.limit - self.share), rounds

    def count_round(self) -> None:
        self.share += (self._end - self.share) / max(self._rounds_left, _FEWEST_LEFT)
        self._rounds_left -= 1
