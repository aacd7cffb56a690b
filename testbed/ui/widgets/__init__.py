"""Parts of screens. They draw what they are given."""
