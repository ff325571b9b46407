"""From a setup message to the agent it describes."""

from importlib import import_module

from edgemarket.agents.agent import Agent
from edgemarket.wire import setup_pb2


def create_agent(setup: setup_pb2.AgentSetup) -> Agent:
    """Each kind is imported only when needed, so that a host of operators never loads Numba."""
    role = str(setup.WhichOneof("role"))
    if role == "station":
        model = str(setup.station.WhichOneof("model"))
        module, name = f"stations.{model}", f"{model.title()}Station"
    else:
        module, name = role, role.title()
    agent: Agent = getattr(import_module(f"edgemarket.agents.{module}"), name)(setup)
    return agent
