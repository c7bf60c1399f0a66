"""The default model, and how it learns from a feed."""
