"""From a reading's distribution to its latents, and to the functions of them that the drivers integrate."""
