"""A planner that finds the placement which saves the most in an idle network, as an integer program."""

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp


class Exact:
    def plan(self, network):
        stations, contents = len(network.stations), len(network.contents)
        zone, station = np.nonzero(network.saving_s_per_mb)  # Each pair is a link.
        # The variables: whether each station holds each content, then whether each link carries each content.
        saving = network.saving_s_per_mb[zone, station, None] * network.rate_per_s[zone] * network.size_mb
        of_station, of_zone = (
            sparse.kron(np.eye(count)[ends], sparse.eye(contents))
            for ends, count in ((station, stations), (zone, len(network.rate_per_s)))
        )
        rules = sparse.block_array(
            [
                [sparse.kron(sparse.eye(stations), network.size_mb[None]), None],  # A cache is not overfull.
                [-of_station, sparse.eye(saving.size)],  # A link carries only what its station holds.
                [None, of_zone.T],  # A zone takes a content over one link.
            ]
        )
        most = np.concatenate([network.cache_mb, np.zeros(saving.size), np.ones(of_zone.shape[1])])
        cost = np.append(np.zeros(stations * contents), -saving / (saving.max() or 1))
        best = milp(
            cost,
            constraints=LinearConstraint(rules, ub=most),
            integrality=np.arange(len(cost)) < stations * contents,
            bounds=Bounds(0, 1),
            options={"mip_rel_gap": 0},
        )
        placement = best.x[: stations * contents].reshape(stations, contents)
        print(f"epoch {network.epoch}: a mean delay of {network.evaluate(placement):.4f} s")
        return placement
