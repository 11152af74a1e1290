"""`audit` for MDPs, with a class of exact values for each criterion."""
