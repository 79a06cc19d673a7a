"""The cheapest purchase that reaches a target share of requests on time. `search` is the way in."""
