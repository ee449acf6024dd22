"""The peers that replan is compared with. Each does its work without replan's search, in the usual way of its kind."""
