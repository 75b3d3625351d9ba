"""The cheapest dispatch at which single outages violate no limit. See docs/secure-dispatch.md."""
