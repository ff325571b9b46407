"""How large an input may be. Each limit is far above real use, and is checked before memory is taken."""

STATIONS = 500_000
SITE_ROWS = 50_000_000  # Of a site list that is cropped.
OPERATORS = 1_000
CONTENTS = 5_000_000
PROVIDERS = 1_000
ZONES = 5_000_000
EPOCHS = 10_000
SEEDS = 1_000  # Of one comparison.
STEPS = 10_000  # In one epoch.
SLOTS = 10_000  # In one cache.
BLOCKS = 10_000_000
OFFERS = 10_000  # Of one operator, in talks.
PEERS = 256  # The stations of one hub, if they fetch from each other.
OWN_CACHES = 256  # That one live run starts.
DEMAND_ROWS = 50_000_000
REQUESTS = 100_000_000
BIRTHS = 100_000_000  # Of contents, in a generated workload.
PLANNER_CELLS = 50_000_000  # In one array that a user's planner is given.
CANDIDATES = 4_096  # That a station scores.
TASTE_CELLS = 200_000_000  # Taste regions times contents.

CONTENT_MB = 1e6
CACHE_MB = 1e9

COLUMNS = 20_000
LINE_CHARACTERS = 1_000_000
STREAM_BYTES = 50 * 10**9  # After decompression.
DOCUMENT_BYTES = 500 * 10**6  # After decompression, for the forms that are not read as a stream.
XML_TAGS = 40_000_000  # In KML or a workbook. Each costs far more than its bytes.
SETTINGS_BYTES = 10 * 10**6
