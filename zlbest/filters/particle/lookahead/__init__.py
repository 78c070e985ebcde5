"""The look-ahead filter: a particle filter that is twisted towards the data still to come."""
