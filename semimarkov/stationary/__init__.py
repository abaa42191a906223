"""The stationary regime of a model: is the model sound, what is its density, and what follows from that."""
