"""For each delay model: where its users are, who can serve them, and how much they ask for."""
