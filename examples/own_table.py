"""Has a placement from outside judged: here, the most viewed videos, dealt to the stations in turn."""

import pandas as pd

import edgemarket

sites = pd.DataFrame({"id": ["north", "east", "west"], "x_m": [0, 90, -90], "y_m": [100, -50, -50]})
videos = pd.DataFrame({"id": [f"video-{rank}" for rank in range(1, 41)], "size_mb": 25})
videos["views"] = 1000 // (videos.index + 1)

# Any solver will do, in any language: `edgemarket compare --placement FILE` reads the same two columns.
best = videos.nlargest(12, "views")
placement = pd.DataFrame({"station": list(sites["id"]) * 4, "content": best["id"]})

settings = {"epochs": 1, "stations.cache_mb": 100}
scenario = edgemarket.load_scenario("demo", settings, sites=sites, contents=videos, placement=placement)
result = edgemarket.compare(scenario, ["table", "popular", "market"], runtime="local")
print(result["comparison"][["policy", "mean_delay_s", "hit_ratio", "backhaul_mbps"]])
