"""The engines `des` and `hybrid`, and `Simulation`: a replication put together from its parts and run."""
