"""From files as people really save them to checked tables. Nothing here knows of scenarios."""
