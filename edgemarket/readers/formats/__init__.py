"""One reader for each form of file. Each gives rows of text, and knows nothing of what they mean."""
