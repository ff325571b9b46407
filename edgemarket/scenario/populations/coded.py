"""Users of the coded model."""

from edgemarket.arrays import Floats
from edgemarket.scenario.populations.base import Population


class CodedPopulation(Population):
    def describe(self, peak_traffic: Floats) -> str:
        return "its rate does not affect delay in this model"
