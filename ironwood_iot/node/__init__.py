"""The node: it joins a gateway, reports, takes commands, and joins again when it must."""
