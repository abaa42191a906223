"""States, transitions, rewards and claims, and what follows from them by definition."""
