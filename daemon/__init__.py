"""The replan daemon: shop-floor events in, plans and delivery promises out."""
