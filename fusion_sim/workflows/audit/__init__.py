"""An audit: `job` hands `steps` of the search to the sweep's workers, and `confirm` measures the winners."""
