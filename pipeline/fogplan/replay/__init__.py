"""Nodes against traffic: who asks what, who is in reach, which node each client takes, and the queues."""
