"""A station of the flow model."""

from edgemarket.agents.stations.appraiser import Appraiser
from edgemarket.agents.stations.cache import Cache
from edgemarket.agents.stations.catchment import Catchment
from edgemarket.agents.stations.linked_catchment import HubKeeper, LinkedRouter
from edgemarket.agents.stations.router import FlowRouter
from edgemarket.agents.stations.seller import selling_parts
from edgemarket.agents.stations.site import Site
from edgemarket.agents.stations.steward import Steward


def parts(site: Site) -> tuple[object, ...]:
    if site.setup.flow.HasField("links"):
        linked = LinkedRouter(site, Cache(site))
        return *_market_parts(site, linked.catchment), linked, linked.catchment, HubKeeper(site)
    router = FlowRouter(site, Cache(site))
    return *_market_parts(site, router.catchment), router


def _market_parts(site: Site, catchment: Catchment) -> tuple[object, ...]:
    appraiser = Appraiser(site, catchment)
    steward = site.learner and Steward(site, site.learner, catchment, appraiser)
    return *selling_parts(site, catchment, appraiser), steward
