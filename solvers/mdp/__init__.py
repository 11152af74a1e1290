"""The methods for MDPs."""
