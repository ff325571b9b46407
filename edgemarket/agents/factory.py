"""From a setup message to the agent it describes."""

from edgemarket.agents.agent import Agent
from edgemarket.delay_models import load
from edgemarket.wire import setup_pb2

# By name, so that a host of operators never loads Numba.
_ROLES = {
    "operator": "agents.operator:Operator",
    "provider": "agents.provider:Provider",
    "station": "agents.stations.station:Station",
}


def create_agent(setup: setup_pb2.AgentSetup) -> Agent:
    agent: Agent = load(_ROLES[str(setup.WhichOneof("role"))])(setup)
    return agent
