"""A bidding strategy and a placement policy of one's own. See patient.toml."""

import numpy as np

import edgemarket


class Patient:
    """Bids a share of the value, and lowers that share after each epoch in which it spent more than `allowance`."""

    def __init__(self, allowance: float) -> None:
        self.allowance = allowance
        self.state = {"share": 1.0, "epoch": 0, "spent": 0.0}  # What is in `state` survives a restart.

    def bid(self, offer: edgemarket.Offer) -> np.ndarray:
        state = self.state
        if offer.epoch != state["epoch"]:
            if offer.spent - state["spent"] > self.allowance:
                state["share"] *= 0.7
            state["epoch"], state["spent"] = offer.epoch, offer.spent
        return state["share"] * offer.value


class LocalFavourites:
    """Each station caches what its own users ask for most."""

    def score(self, station: edgemarket.StationView) -> np.ndarray:
        return station.rate_per_s
