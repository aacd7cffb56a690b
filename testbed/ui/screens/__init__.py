"""The five main screens, and what they share."""
