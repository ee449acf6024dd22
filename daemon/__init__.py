"""The replan daemon takes events from the shop floor, and publishes plans and delivery promises."""
