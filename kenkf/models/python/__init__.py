"""The model of `kind: python`: finding a user's function, calling it, and telling if it changed."""
