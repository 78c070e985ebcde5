"""The FRED client, its cache, and ALFRED's vintages."""
