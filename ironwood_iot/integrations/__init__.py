"""Optional extras. Each is one more subscriber to a gateway, and uses only its public API."""
