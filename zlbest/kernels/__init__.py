"""Compiled building blocks: the cache, vectorisable mathematics and random numbers."""
