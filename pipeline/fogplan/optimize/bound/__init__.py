"""The Lagrangian bound behind the proven gap."""
