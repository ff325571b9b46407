"""From a setup message to the agent it describes."""

from edgemarket.agents.agent import Agent
from edgemarket.delay_models import load
from edgemarket.wire import typed_pb2 as pb


def create_agent(setup: pb.AgentSetup) -> Agent:
    """Each role is imported only when needed, so that a host loads no other's code."""
    role = str(setup.proto.WhichOneof("role"))
    agent: Agent = load(f"agents.{role}:{role.title()}")(setup)
    return agent
