"""Published systems, each written once on semimarkov's public API, with the claims of its source."""
