"""A station of the flow model."""

from edgemarket.agents.station.cache import Cache
from edgemarket.agents.station.delay.flow_router import FlowRouter
from edgemarket.agents.station.delay.links import HubKeeper, LinkedRouter
from edgemarket.agents.station.delay.service_area import Catchment
from edgemarket.agents.station.learning.cache_rules import Steward
from edgemarket.agents.station.market.slot_seller import selling_parts
from edgemarket.agents.station.market.valuator import Appraiser
from edgemarket.agents.station.site import Site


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
