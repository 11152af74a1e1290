"""Coupling constraints and concave terms by column generation on policy iteration."""
