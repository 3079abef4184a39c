"""`preset=paper`: the method as published."""
