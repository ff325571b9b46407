"""What a run may ask of its agents, when other parties' hosts may be of an earlier release.

A host declares what it can do in its reply to `Open`. The run then agrees on one set of capabilities, and no
protocol probes for any. This is the only module that knows what an earlier release lacks.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from enum import Enum, auto

from edgemarket.coordinator.rounds import NoValidAnswer, Roster, addressed
from edgemarket.errors import RunError
from edgemarket.wire import host_pb2
from edgemarket.wire import typed_pb2 as pb
from edgemarket.wire.mail import STATION


class Capability(Enum):
    LEARNING = auto()
    CACHE_LEASES = auto()
    LINKS = auto()
    INCREMENTAL = auto()
    DEALS = auto()
    ASSIGNMENTS = auto()
    SCORING = auto()


_FALLBACKS = {
    Capability.LEARNING: "it is of a release that cannot learn, so stations were given a forecast",
    Capability.CACHE_LEASES: "it is of a release that cannot lease whole caches, so storage was sold slot by slot",
    Capability.INCREMENTAL: "it is of a release that cannot send changes, so all stations sent whole orders",
}


def declared(reply: host_pb2.OpenReply) -> frozenset[Capability]:
    """The first three came in one release, whose hosts set `learns`."""
    found = {Capability.LEARNING, Capability.CACHE_LEASES, Capability.LINKS} if reply.learns else set()
    later = {
        Capability.INCREMENTAL: reply.incremental,
        Capability.DEALS: reply.deals,
        Capability.ASSIGNMENTS: reply.own_algorithms,
        Capability.SCORING: reply.own_algorithms,
    }
    return frozenset(found | {capability for capability, has in later.items() if has})


@dataclass(frozen=True)
class Capabilities:
    lacking: Mapping[Capability, list[int]]  # The agents that would need each, and do not have it.
    # Narrow integers, bundles and brief quotes. No endpoint is sent them, even where a built-in agent stands in for
    # it, so that the result is the same.
    compact_messages: bool

    def allow(self, capability: Capability, incidents: list[pb.Incident]) -> bool:
        """If they do not, an incident says whose fault that is and what the run does instead."""
        for agent in self.lacking[capability][:1]:
            incidents.append(pb.Incident(agent=agent, cause=_FALLBACKS[capability]))
        return not self.lacking[capability]

    def require(self, capability: Capability, names: Mapping[int, str], policy: str) -> None:
        """For what has no fallback."""
        for agent in self.lacking[capability][:1]:
            raise RunError(f"The server of {names[agent]} is of a release that cannot play '{policy}'.")


def agree(roster: Roster, of_agent: Mapping[int, frozenset[Capability]], has_endpoints: bool) -> Capabilities:
    """`of_agent` is what other parties' hosts declared. Links have no fallback, so a station without is dropped."""

    def without(capability: Capability, agents: Iterable[int]) -> list[int]:
        return [agent for agent in agents if agent in of_agent and capability not in of_agent[agent]]

    if roster.links and (stations := without(Capability.LINKS, roster.to_stations)):
        raise NoValidAnswer(stations, "it is of a release that knows no links")
    if (
        roster.links
        and roster.links.has_partners
        and (stations := without(Capability.DEALS, roster.to_stations))
    ):
        raise NoValidAnswer(stations, "it is of a release that knows no partners' caches")
    needed_by = {
        Capability.LEARNING: roster.to_operators + roster.to_stations,
        Capability.INCREMENTAL: roster.to_operators + roster.to_stations,
        Capability.ASSIGNMENTS: roster.to_stations,
        Capability.SCORING: roster.to_operators + roster.to_stations,
        Capability.CACHE_LEASES: roster.operators_of(roster.sellers) + addressed(STATION, roster.sellers),
    }
    return Capabilities({one: without(one, agents) for one, agents in needed_by.items()}, not has_endpoints)
