"""Speed, as ratios to a peer or a plain baseline in the same run. `make bench` prints them."""
