"""Each paper's experiments. Figure numbers are the paper's."""
