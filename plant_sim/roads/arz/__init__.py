"""The Aw-Rascle-Zhang road and its numerical scheme."""
