"""Multipliers for machine time, and what they give: a lower bound, a dispatch and a negotiation."""
