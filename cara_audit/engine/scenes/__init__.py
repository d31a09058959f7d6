"""Where scenes come from: the random stream, the synthetic law, and banks."""
