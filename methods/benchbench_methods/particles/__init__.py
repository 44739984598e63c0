"""The particle filter in batched torch: the readable reference, for any device."""
