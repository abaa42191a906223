"""One function for each command. Each returns an object that prints itself and renders in Jupyter."""
