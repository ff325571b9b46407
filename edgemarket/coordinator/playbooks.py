"""For each delay model, its policies by name."""

from functools import partial

from edgemarket.coordinator.association import count_users
from edgemarket.coordinator.planning import Playbook, Policy
from edgemarket.coordinator.policies import (
    auction,
    gcc,
    greedy_blocks,
    market,
    none,
    plan,
    popular,
    refined,
    sequential,
    then_pieces,
)

FLOW = Playbook(
    {
        "market": market,
        "gcc-csa": gcc,
        "mpc-csa": popular,
        "mpc-msa": popular,
        "popular": popular,
        "refined": partial(refined, starts=[gcc, partial(gcc, by_coverage=False), popular]),
        "none": none,
    },
    balances_load=True,
)

_AUCTION = partial(auction, per_byte=True)
OVERLAP = Playbook(
    {
        "auction": _AUCTION,
        "market": partial(market, per_byte=True),
        "greedy": greedy_blocks,
        "popular": partial(popular, per_byte=True),
        "refined": partial(
            refined, starts=[partial(then_pieces, blocks=start) for start in (_AUCTION, greedy_blocks)]
        ),
        "none": none,
    },
    opening=count_users,
)

_GREEDIES: dict[str, Policy] = {
    "hgc": partial(sequential, per_byte=True),
    "cgc": partial(sequential, per_byte=False),
    "lgc": partial(popular, local=True, per_byte=True),
    "popular": partial(popular, local=True),
}
QUEUE = Playbook({**_GREEDIES, "refined": partial(refined, starts=list(_GREEDIES.values())), "none": none})

CLUSTER = Playbook({"cluster": plan, "uniform": plan, "popular": popular, "none": none})

CODED = Playbook({"coded": plan, "hit-ratio": plan, "popular": popular, "none": none})
