"""A unit's parameters: the values that are wanted of it, those that it holds, and who changed them."""
