"""An operator's side of `edgemarket negotiate`, written from the .proto files and docs/reference/protocol.md alone.

It takes part in simultaneous and posted talks, and borrows the server of outside_provider.py.

python outside_operator.py HOST:PORT [TOKEN_FILE CERTIFICATE KEY]
"""

import sys

from outside_provider import Agent, pack, serve, unpack

# Ours alone: only what a coalition is worth in all leaves this process.
VALUE_OF_TIME, COST_PER_GB, COST_PER_PARTNER = 1.0, 2.0, 100.0
CONCEDED_SHARE = 0.1  # Of the disputed amount, in each round.
FIRST_OPERATOR = 1_000_000


class Negotiator(Agent):
    gains = table = None

    def answer(self, mail):
        for envelope in mail:
            if envelope.HasField("prospects"):
                yield {"declaration": self.declare(envelope.prospects)}
            elif envelope.HasField("table"):
                self.table = envelope.table
            elif envelope.HasField("call_concession"):
                yield {"concession": {"claim": self.claim(unpack("d", envelope.call_concession.claims))}}
            elif envelope.HasField("posted_terms"):
                gain = self.gains[envelope.posted_terms.row] + envelope.posted_terms.transfer
                yield {"answer": {"verdict": "ACCEPT" if gain >= 0 else "REJECT"}}
            elif envelope.HasField("turn"):
                yield {"answer": {"verdict": "WALK_AWAY"}}

    def declare(self, prospects):
        partners = [coalition.bit_count() - 1 for coalition in unpack("i", prospects.coalition)]
        columns = (prospects.waiting_saved_s, prospects.revenue, prospects.backhaul_gb)
        rows = zip(*(unpack("d", column) for column in columns), partners, strict=True)
        worth = [
            VALUE_OF_TIME * saved_s + revenue - COST_PER_GB * backhaul_gb - COST_PER_PARTNER * others
            for saved_s, revenue, backhaul_gb, others in rows
        ]
        self.gains = [amount - worth[partners.index(0)] for amount in worth]
        return {"coalition": prospects.coalition, "worth": pack("d", worth)}

    def claim(self, claims):
        seat = unpack("i", self.table.members).index(self.address - FIRST_OPERATOR)
        return max(claims[seat] - CONCEDED_SHARE * max(sum(claims) - self.table.surplus, 0), 0)


if __name__ == "__main__":
    serve(*sys.argv[1:], agent_class=Negotiator, deals=True)
