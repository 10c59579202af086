"""Gymnasium adapters: actions, observations, reward and rendering."""
