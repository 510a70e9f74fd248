"""What the columns mean in the exports of well-known tools."""
