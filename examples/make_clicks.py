"""Print a made-up trace: six hours of clicks on stories that appear, are read and fade.

python examples/make_clicks.py > clicks.csv
"""

import sys

import numpy as np
import pandas as pd

STORIES, CLICKS, USERS = 400, 24_000, 2_000
DURATION_S, LIFE_S = 6 * 3600, 2400

random = np.random.default_rng(0)
born_s = random.uniform(-LIFE_S, DURATION_S, STORIES)
size_bytes = random.integers(20_000, 200_000, STORIES)
appeal = 1 / np.arange(2, STORIES + 2)
story = random.choice(STORIES, CLICKS, p=appeal / appeal.sum())
clicks = pd.DataFrame(
    {
        "time": (born_s[story] + random.exponential(LIFE_S, CLICKS)).round(2),
        "content": [f"story-{number}" for number in story],
        "size_bytes": size_bytes[story],
        "client": random.integers(USERS, size=CLICKS),
    }
)
clicks[clicks["time"].between(0, DURATION_S, "left")].sort_values("time").to_csv(sys.stdout, index=False)
