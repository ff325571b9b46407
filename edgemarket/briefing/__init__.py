"""From a scenario to what each agent and the coordinator are told of it: their own part, and no more."""
