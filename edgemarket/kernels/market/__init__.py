"""Auctions, prices and cooperative games."""
