"""JSON documents and the HTML report."""
