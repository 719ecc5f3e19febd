"""What the rest of the compiled code is written in: types, vectors of lanes, containers and faults."""
