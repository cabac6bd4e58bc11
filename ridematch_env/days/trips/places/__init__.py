"""Trips that name zones, stations or nodes: the file of places, its ids, and a point in each."""
