"""From the records of epochs to figures, accounts, bounds, tables and the folder."""
