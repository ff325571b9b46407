"""A station of the flow model."""

from edgemarket.agents.station.cache import Cache
from edgemarket.agents.station.delay.flow_router import FlowRouter
from edgemarket.agents.station.delay.links import LinkedRouter, LinkedServiceArea, UplinkAggregator
from edgemarket.agents.station.delay.partners import PartneredServiceArea
from edgemarket.agents.station.delay.service_area import ServiceArea
from edgemarket.agents.station.learning.cache_rules import CacheRuleBuilder
from edgemarket.agents.station.market.slot_seller import selling_parts
from edgemarket.agents.station.market.valuator import MarketValuator
from edgemarket.agents.station.site import Site


def parts(site: Site) -> tuple[object, ...]:
    if site.setup.flow.HasField("links"):
        has_partners = site.setup.flow.links.HasField("partners")
        linked = LinkedRouter(site, Cache(site), PartneredServiceArea if has_partners else LinkedServiceArea)
        return *_market_parts(site, linked.area), linked, linked.area, UplinkAggregator(site)
    router = FlowRouter(site, Cache(site))
    return *_market_parts(site, router.area), router


def _market_parts(site: Site, area: ServiceArea) -> tuple[object, ...]:
    valuator = MarketValuator(site, area)
    cache_rules = site.learner and CacheRuleBuilder(site, site.learner, area, valuator)
    return *selling_parts(site, area, valuator), cache_rules
