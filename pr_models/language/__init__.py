"""What a user writes: expressions, concave functions and controls, apart from any graph."""
