"""From a Model to its DAE: topology, recursions and closure equations."""
