"""The gateway: it admits nodes, keeps their sessions, and turns what they say into events."""
