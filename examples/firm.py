"""A bargainer of one's own. See firm.toml."""

import edgemarket


class Firm:
    """Concedes nothing for `hold_rounds`, then half of what is disputed. It leaves rather than gain under `least`."""

    def __init__(self, hold_rounds: int, least: float = 0) -> None:
        self.hold_rounds, self.least = hold_rounds, least

    def claim(self, talks: edgemarket.Bargaining) -> float | None:
        claim = talks.own_claim - talks.disputed / 2 * (talks.round >= self.hold_rounds)
        return claim if claim >= self.least else None
