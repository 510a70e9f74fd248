"""A sweep's figures: curves against one key, heat maps over two, and one metric against another."""
