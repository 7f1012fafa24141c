"""The bootstrap and the jackknife, on the compiled engine."""
