"""The shop, its objective and its tensor form."""
