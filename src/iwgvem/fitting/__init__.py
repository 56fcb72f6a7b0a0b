"""From what users pass in to the result that they keep."""
