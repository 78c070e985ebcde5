"""How any result is shown: table cells, drawing helpers, and the `View` that joins them."""
