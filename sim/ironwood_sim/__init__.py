"""The fleet simulator. Its public surface is the `ironwood-sim` command and the scenario format."""
