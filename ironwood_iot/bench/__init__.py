"""`ironwood bench`: key agreement and handshakes, beside their usual alternatives."""
