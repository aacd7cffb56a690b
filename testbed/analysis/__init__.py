"""Count errors, and compare them with the prediction."""
